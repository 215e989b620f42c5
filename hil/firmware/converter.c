/* One period of the PWM slice, which runs without the processor:
 *
 *   0            the interrupt takes the last conversion from the SPI's FIFO, and has the SPI fetch the new one
 *   about 20 us  the SPI is done
 *   end - 8 us   CONVST rises, and all eight inputs are sampled. BUSY is high for about 4 us
 */
#include "converter.h"

#include <stdbool.h>

#include "chip.h"
#include "pins.h"
#include "rp2040.h"
#include "settings.h"

#define SLICE PWM_SLICE(PIN_CONVST)
#define PERIOD_CYCLES (CLOCK_HZ / CONVERSION_HZ)
#define CONVERTING_CYCLES (8 * CLOCK_MHZ)
#define LATEST_START_CYCLES (5 * CLOCK_MHZ) /* after this, the reading might run into the next conversion */
#define SCLK_DIVIDER 16u
#define POWER_UP_US 30000u
#define QUIET_COUNTS 256
#define MOST_BLANKS 2u

_Static_assert(CLOCK_HZ % CONVERSION_HZ == 0 && PERIOD_CYCLES <= 65536, "the PWM cannot make this rate");

int32_t converter_ring[2 * CONVERTER_RING][CONVERTER_CHANNELS];

static volatile converter_progress progress;
static enum { NOTHING, UNANSWERED, CONVERTED } being_read;
static uint32_t last_wrap_us, blanks;

static void reset_converter(void)
{
    SIO_GPIO_OUT_SET = 1u << PIN_RESET;
    chip_wait_us(1);
    SIO_GPIO_OUT_CLR = 1u << PIN_RESET;
}

void converter_start(void)
{
    chip_release(RESET_SPI0 | RESET_PWM);
    /* The clock idles high and bits are taken as it falls. In this mode the SPI itself frames each word with CS. */
    SPI_CPSR = SCLK_DIVIDER;
    SPI_CR0 = SPI_16_BITS | SPI_SPO;
    SPI_CR1 = SPI_SSE;
    PWM_TOP(SLICE) = PERIOD_CYCLES - 1;
    PWM_CC(SLICE) = PERIOD_CYCLES - CONVERTING_CYCLES;
    PWM_CSR(SLICE) = PWM_A_INV;
    SIO_GPIO_OE_SET = 1u << PIN_RESET;
    chip_connect(PIN_DOUTA, GPIO_SPI);
    chip_connect(PIN_CS, GPIO_SPI);
    chip_connect(PIN_SCLK, GPIO_SPI);
    chip_connect(PIN_RESET, GPIO_SIO);
    chip_connect(PIN_BUSY, GPIO_SIO);
    chip_connect(PIN_CONVST, GPIO_PWM);

    chip_wait_us(POWER_UP_US);
    reset_converter();
    GPIO_INTR(PIN_BUSY) = GPIO_BOTH_EDGES(PIN_BUSY);
    progress.count = UINT32_MAX; /* the first tick has nothing to take yet */
    PWM_INTE = 1u << SLICE;
    NVIC_ISER = 1u << PWM_IRQ_WRAP;
    last_wrap_us = TIMER_TIMERAWL;
    PWM_CSR(SLICE) = PWM_A_INV | PWM_EN;
}

/* A broken data wire, or a converter that has hung, gives eight words of all zeros or all ones, even while BUSY
 * goes on. Dead inputs can give those too, but not straight after a signal, and noise ends them at once.
 */
static bool is_blank(const int32_t *counts, const int32_t *before)
{
    bool is_same = counts[0] == 0 || counts[0] == -1;
    for (unsigned channel = 1; is_same && channel < CONVERTER_CHANNELS; channel++)
        is_same = counts[channel] == counts[0];
    if (!is_same) {
        blanks = 0;
        return false;
    }
    for (unsigned channel = 0; channel < CONVERTER_CHANNELS; channel++) {
        if (before[channel] > QUIET_COUNTS || before[channel] < -QUIET_COUNTS)
            blanks = MOST_BLANKS;
    }
    if (blanks >= MOST_BLANKS)
        return true;
    blanks++;
    return false;
}

/* Returns whether the words were blank. */
static bool take_words(uint32_t number)
{
    int32_t *counts = converter_ring[number % CONVERTER_RING];
#pragma GCC unroll 8
    for (unsigned channel = 0; channel < CONVERTER_CHANNELS; channel++)
        counts[channel] = (int16_t)SPI_DR;
#pragma GCC unroll 8
    for (unsigned channel = 0; channel < CONVERTER_CHANNELS; channel++)
        converter_ring[number % CONVERTER_RING + CONVERTER_RING][channel] = counts[channel];
    return is_blank(counts, converter_ring[(number - 1) % CONVERTER_RING]);
}

static uint32_t one_more(uint32_t run)
{
    return run < CONVERTER_RING ? run + 1 : run;
}

/* By the timer, since a wrap that comes while the last is still pending leaves no other trace. */
static uint32_t periods_passed(uint32_t into_period_cycles)
{
    uint32_t wrap_us = TIMER_TIMERAWL - (into_period_cycles * (65536 / CLOCK_MHZ) >> 16);
    int32_t cycles = (int32_t)((wrap_us - last_wrap_us) * CLOCK_MHZ + PERIOD_CYCLES / 2);
    uint32_t periods = 0;
    for (; cycles >= (int32_t)PERIOD_CYCLES; cycles -= PERIOD_CYCLES)
        periods++;
    last_wrap_us = wrap_us;
    return periods;
}

void converter_tick(void)
{
    const uint32_t pulsed = GPIO_BOTH_EDGES(PIN_BUSY) | GPIO_LEVEL_LOW(PIN_BUSY);
    PWM_INTR = 1u << SLICE;
    uint32_t periods = periods_passed(PWM_CTR(SLICE));
    bool has_converted = (GPIO_INTR(PIN_BUSY) & pulsed) == pulsed;
    GPIO_INTR(PIN_BUSY) = GPIO_BOTH_EDGES(PIN_BUSY);

    if (being_read != NOTHING && periods == 1 && SPI_SR & SPI_RFF) {
        bool was_blank = take_words(progress.count);
        progress.unbroken = one_more(progress.unbroken);
        progress.answered = being_read == CONVERTED && !was_blank ? one_more(progress.answered) : 0;
        has_converted &= !(was_blank && being_read == CONVERTED);
    } else {
        while (SPI_SR & (SPI_BSY | SPI_RNE))
            (void)SPI_DR;
        progress.unbroken = 0;
    }
    progress.count += periods;

    if (PWM_CTR(SLICE) > LATEST_START_CYCLES || PWM_INTR & 1u << SLICE) {
        being_read = NOTHING;
        return;
    }
    if (!has_converted)
        reset_converter();
    being_read = has_converted ? CONVERTED : UNANSWERED;
#pragma GCC unroll 8
    for (unsigned channel = 0; channel < CONVERTER_CHANNELS; channel++)
        SPI_DR = 0;
}

converter_progress converter_so_far(void)
{
    __asm__ volatile("cpsid i" ::: "memory");
    converter_progress now = {progress.count, progress.unbroken, progress.answered};
    __asm__ volatile("cpsie i" ::: "memory");
    return now;
}
