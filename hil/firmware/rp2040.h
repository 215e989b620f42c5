/* The RP2040's registers that the firmware uses, by the names in its datasheet. */
#ifndef RP2040_H
#define RP2040_H

#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))

#define CLK_REF_CTRL REGISTER(0x40008030)
#define CLK_REF_SELECTED REGISTER(0x40008038)
#define CLK_REF_FROM_XOSC 2u
#define CLK_SYS_CTRL REGISTER(0x4000803C)
#define CLK_SYS_SELECTED REGISTER(0x40008044)
#define CLK_SYS_FROM_REF 0u
#define CLK_SYS_FROM_PLL 1u
#define CLK_PERI_CTRL REGISTER(0x40008048)
#define CLK_PERI_ENABLE (1u << 11)

#define RESETS_RESET REGISTER(0x4000C000)
#define RESETS_DONE REGISTER(0x4000C008)
#define RESET_IO_BANK0 (1u << 5)
#define RESET_PADS_BANK0 (1u << 8)
#define RESET_PLL_SYS (1u << 12)
#define RESET_PWM (1u << 14)
#define RESET_SPI0 (1u << 16)
#define RESET_TIMER (1u << 21)
#define RESET_UART0 (1u << 22)

#define PSM_WDSEL REGISTER(0x40010008)
#define PSM_ALL_BUT_OSCILLATORS 0x1FFFCu

#define GPIO_CTRL(pin) REGISTER(0x40014004 + 8 * (pin))
enum { GPIO_SPI = 1, GPIO_UART = 2, GPIO_PWM = 4, GPIO_SIO = 5 };
#define GPIO_INTR(pin) REGISTER(0x400140F0 + 4 * ((pin) / 8))
#define GPIO_LEVEL_LOW(pin) (1u << 4 * ((pin) % 8))
#define GPIO_BOTH_EDGES(pin) (12u << 4 * ((pin) % 8))

#define PAD(pin) REGISTER(0x4001C004 + 4 * (pin))
#define PAD_SCHMITT (1u << 1)
#define PAD_PULL_DOWN (1u << 2)
#define PAD_4_MA (1u << 4)
#define PAD_INPUT_ENABLE (1u << 6)

#define XOSC_CTRL REGISTER(0x40024000)
#define XOSC_ENABLE_1_TO_15_MHZ 0xFABAA0u
#define XOSC_STATUS REGISTER(0x40024004)
#define XOSC_STABLE (1u << 31)
#define XOSC_STARTUP REGISTER(0x4002400C)

#define PLL_CS REGISTER(0x40028000)
#define PLL_LOCK (1u << 31)
#define PLL_PWR REGISTER(0x40028004)
#define PLL_PD (1u << 0)
#define PLL_POSTDIVPD (1u << 3)
#define PLL_VCOPD (1u << 5)
#define PLL_FBDIV_INT REGISTER(0x40028008)
#define PLL_PRIM REGISTER(0x4002800C)
#define PLL_POSTDIV(first, second) ((first) << 16 | (second) << 12)

#define UART_DR REGISTER(0x40034000)
#define UART_FR REGISTER(0x40034018)
#define UART_TXFF (1u << 5)
#define UART_IBRD REGISTER(0x40034024)
#define UART_FBRD REGISTER(0x40034028)
#define UART_LCR_H REGISTER(0x4003402C)
#define UART_FEN (1u << 4)
#define UART_8_BITS (3u << 5)
#define UART_CR REGISTER(0x40034030)
#define UART_UARTEN (1u << 0)
#define UART_TXE (1u << 8)

#define SPI_CR0 REGISTER(0x4003C000)
#define SPI_16_BITS 15u
#define SPI_SPO (1u << 6)
#define SPI_CR1 REGISTER(0x4003C004)
#define SPI_SSE (1u << 1)
#define SPI_DR REGISTER(0x4003C008)
#define SPI_SR REGISTER(0x4003C00C)
#define SPI_RNE (1u << 2)
#define SPI_RFF (1u << 3)
#define SPI_BSY (1u << 4)
#define SPI_CPSR REGISTER(0x4003C010)

#define PWM_SLICE(pin) ((pin) / 2 % 8)
#define PWM_CSR(slice) REGISTER(0x40050000 + 20 * (slice))
#define PWM_EN (1u << 0)
#define PWM_A_INV (1u << 2)
#define PWM_CTR(slice) REGISTER(0x40050008 + 20 * (slice))
#define PWM_CC(slice) REGISTER(0x4005000C + 20 * (slice))
#define PWM_TOP(slice) REGISTER(0x40050010 + 20 * (slice))
#define PWM_INTR REGISTER(0x400500A4)
#define PWM_INTE REGISTER(0x400500A8)
#define PWM_IRQ_WRAP 4

#define TIMER_TIMERAWL REGISTER(0x40054028)

#define WATCHDOG_CTRL REGISTER(0x40058000)
#define WATCHDOG_ENABLE (1u << 30)
#define WATCHDOG_LOAD REGISTER(0x40058004)
#define WATCHDOG_SCRATCH0 REGISTER(0x4005800C)
#define WATCHDOG_TICK REGISTER(0x4005802C)
#define WATCHDOG_TICK_ENABLE (1u << 9)

#define ROSC_RANDOMBIT REGISTER(0x4006001C)

#define SIO_GPIO_OUT_SET REGISTER(0xD0000014)
#define SIO_GPIO_OUT_CLR REGISTER(0xD0000018)
#define SIO_GPIO_OE_SET REGISTER(0xD0000024)

#define NVIC_ISER REGISTER(0xE000E100)

#endif
