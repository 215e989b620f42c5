#include "chip.h"

#include "converter.h"
#include "rp2040.h"

#define CRYSTAL_MHZ 12u
#define CRYSTAL_START_US 6000u
#define VCO_MHZ 1440u
#define WATCHDOG_US 250000u
#define HAS_BOOTED 0x10000u

extern uint32_t stack_top[], zeroed_start[], zeroed_end[];
int main(void);
void chip_start(void);

static void await_watchdog(void)
{
    for (;;)
        __asm__ volatile("wfi");
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*faults[2])(void), (*unused[12])(void), (*interrupts[32])(void);
} vectors = {stack_top, chip_start, {await_watchdog, await_watchdog}, {0}, {[PWM_IRQ_WRAP] = converter_tick}};

void chip_release(uint32_t blocks)
{
    RESETS_RESET |= blocks;
    RESETS_RESET &= ~blocks;
    while ((RESETS_DONE & blocks) != blocks) {}
}

void chip_connect(unsigned pin, uint32_t function)
{
    PAD(pin) = PAD_INPUT_ENABLE | PAD_4_MA | PAD_PULL_DOWN | PAD_SCHMITT;
    GPIO_CTRL(pin) = function;
}

void chip_wait_us(uint32_t duration_us)
{
    uint32_t start_us = TIMER_TIMERAWL;
    while (TIMER_TIMERAWL - start_us <= duration_us) {}
}

void chip_feed_watchdog(void)
{
    WATCHDOG_LOAD = 2 * WATCHDOG_US; /* it counts down twice a tick: erratum RP2040-E1 */
}

uint16_t chip_boot_number(void)
{
    uint32_t number = WATCHDOG_SCRATCH0 + 1;
    if (!(WATCHDOG_SCRATCH0 & HAS_BOOTED)) {
        /* The ring oscillator's bit is biased, so several are folded into each. */
        for (unsigned draw = 0; draw < 128; draw++) {
            number ^= (ROSC_RANDOMBIT & 1u) << draw % 16;
            chip_wait_us(1);
        }
    }
    WATCHDOG_SCRATCH0 = HAS_BOOTED | (uint16_t)number;
    return (uint16_t)number;
}

static void start_watchdog(void)
{
    WATCHDOG_TICK = WATCHDOG_TICK_ENABLE | CRYSTAL_MHZ; /* the timer's microsecond too */
    PSM_WDSEL = PSM_ALL_BUT_OSCILLATORS;
    chip_feed_watchdog();
    WATCHDOG_CTRL = WATCHDOG_ENABLE;
}

static void start_clocks(void)
{
    XOSC_STARTUP = CRYSTAL_MHZ * CRYSTAL_START_US / 256;
    XOSC_CTRL = XOSC_ENABLE_1_TO_15_MHZ;
    while (!(XOSC_STATUS & XOSC_STABLE)) {}
    CLK_SYS_CTRL &= ~CLK_SYS_FROM_PLL;
    while (CLK_SYS_SELECTED != 1u << CLK_SYS_FROM_REF) {}
    CLK_REF_CTRL = CLK_REF_FROM_XOSC;
    while (CLK_REF_SELECTED != 1u << CLK_REF_FROM_XOSC) {}

    chip_release(RESET_PLL_SYS);
    PLL_CS = 1; /* the crystal undivided */
    PLL_FBDIV_INT = VCO_MHZ / CRYSTAL_MHZ;
    PLL_PWR &= ~(PLL_PD | PLL_VCOPD);
    while (!(PLL_CS & PLL_LOCK)) {}
    _Static_assert(VCO_MHZ == CLOCK_MHZ * 6 * 2, "the dividers must give the clock");
    PLL_PRIM = PLL_POSTDIV(6u, 2u);
    PLL_PWR &= ~PLL_POSTDIVPD;

    CLK_SYS_CTRL = CLK_SYS_FROM_REF; /* picks this PLL as the other source, which must not be done while on it */
    CLK_SYS_CTRL = CLK_SYS_FROM_PLL;
    while (CLK_SYS_SELECTED != 1u << CLK_SYS_FROM_PLL) {}
    CLK_PERI_CTRL = CLK_PERI_ENABLE;
}

void chip_start(void)
{
    start_watchdog(); /* first, so that a crystal that fails to start is tried again */
    start_clocks();
    for (volatile uint32_t *word = zeroed_start; word < zeroed_end; word++)
        *word = 0;
    chip_release(RESET_IO_BANK0 | RESET_PADS_BANK0 | RESET_TIMER);
    main();
    await_watchdog();
}
