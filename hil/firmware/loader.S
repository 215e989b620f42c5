/* The second-stage loader. The boot ROM copies these 256 bytes to the top of RAM, checks their CRC and runs them.
 *
 * It sets the flash up for plain 03h reads, which every serial flash answers, and copies the program to RAM.
 * The flash is not read again, so its speed does not matter and no cache miss can hold up an interrupt.
 */
    .syntax unified
    .thumb

    .equ SSI, 0x18000000
    .equ CTRLR0, 0x00
    .equ CTRLR1, 0x04
    .equ SSIENR, 0x08
    .equ BAUDR, 0x14
    .equ SPI_CTRLR0, 0xF4
    .equ VTOR, 0xE000ED08

    .equ WORDS_OF_32_BITS, 31 << 16
    .equ SEND_THEN_READ, 3 << 8
    .equ READ_COMMAND, 0x03 << 24
    .equ COMMAND_OF_8_BITS, 2 << 8
    .equ ADDRESS_OF_24_BITS, 6 << 2

    .macro set_ssi offset, value
    ldr r0, =SSI + \offset
    ldr r1, =\value
    str r1, [r0]
    .endm

    .section .loader, "ax"
    set_ssi SSIENR, 0 /* the others can be written only while it is off */
    set_ssi BAUDR, 4
    set_ssi CTRLR0, (WORDS_OF_32_BITS | SEND_THEN_READ)
    set_ssi CTRLR1, 0 /* one word for each read */
    set_ssi SPI_CTRLR0, (READ_COMMAND | COMMAND_OF_8_BITS | ADDRESS_OF_24_BITS)
    set_ssi SSIENR, 1

    ldr r0, =program_in_flash
    ldr r1, =program_start
    ldr r2, =program_end
1:  ldmia r0!, {r3}
    stmia r1!, {r3}
    cmp r1, r2
    blo 1b

    ldr r0, =program_start
    ldr r1, =VTOR
    str r0, [r1]
    ldr r1, [r0]
    mov sp, r1
    ldr r1, [r0, #4]
    bx r1

    .ltorg
    .org 252
    .word 0 /* the CRC, filled in when the image is packed */
