#include "filter.h"

#include "converter.h"
#include "settings.h"

#define LIMIT 32767

static const int32_t taps[TAP_COUNT] = TAPS_OLDEST_FIRST;

static int16_t rounded(int32_t sum, int32_t at_row_time)
{
    int32_t count = (sum + (1 << (TAP_BITS - 1))) >> TAP_BITS;
    /* The filter would round off a clipped top, and the box knows clipping by its flatness. */
    if (at_row_time >= LIMIT || at_row_time <= -LIMIT)
        count = at_row_time;
    return (int16_t)(count > LIMIT ? LIMIT : count < -LIMIT ? -LIMIT : count);
}

void filter_row(uint32_t oldest, int16_t *row)
{
    int32_t(*window)[CONVERTER_CHANNELS] = &converter_ring[oldest % CONVERTER_RING];
    const int32_t *at_row_time = window[TAP_COUNT - 1 - DELAY_CONVERSIONS];
    /* Two channels at a time is what the processor's registers hold. */
    for (unsigned channel = 0; channel < CONVERTER_CHANNELS; channel += 2) {
        int32_t first = 0, second = 0;
#pragma GCC unroll 4
        for (unsigned tap = 0; tap < TAP_COUNT; tap++) {
            first += taps[tap] * window[tap][channel];
            second += taps[tap] * window[tap][channel + 1];
        }
        row[channel] = rounded(first, at_row_time[channel]);
        row[channel + 1] = rounded(second, at_row_time[channel + 1]);
    }
}
