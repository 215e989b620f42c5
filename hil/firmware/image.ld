/* In flash: the loader's 256 bytes, then the program. Both run from RAM. */
MEMORY
{
    FLASH : ORIGIN = 0x10000000, LENGTH = 2M
    RAM : ORIGIN = 0x20000000, LENGTH = 248K
    TOP_OF_RAM : ORIGIN = 0x20041F00, LENGTH = 256
}

ENTRY(chip_start)
stack_top = 0x20040000; /* 8K above RAM's end */

SECTIONS
{
    .loader : { KEEP(*(.loader)) } > TOP_OF_RAM AT > FLASH
    .program : {
        program_start = .;
        KEEP(*(.vectors))
        *(.text* .rodata* .data*)
        . = ALIGN(4);
        program_end = .;
    } > RAM AT > FLASH
    program_in_flash = LOADADDR(.program);
    .bss (NOLOAD) : ALIGN(4) {
        zeroed_start = .;
        *(.bss* COMMON)
        . = ALIGN(4);
        zeroed_end = .;
    } > RAM
    /DISCARD/ : { *(.ARM.exidx*) }
}
