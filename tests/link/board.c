/* Stands in for an ADC board: rows of counts in, frames out. Its counter wraps on the way. */
#include <stdio.h>

#include "faultpin_frame.h"

#define ROWS 15

int main(void)
{
    faultpin_adc adc = {7, UINT32_MAX - 40, 1500.0f, 0.5f, 0.25f};
    int16_t counts[ROWS * FAULTPIN_CHANNELS] = {0};
    uint8_t frame[FAULTPIN_FRAME_BYTES(ROWS)];
    size_t rows;
    if (faultpin_encode(&adc, counts, ROWS, frame, sizeof frame - 1) != 0)
        return 1;
    if (faultpin_encode(&adc, counts, FAULTPIN_MOST_ROWS + 1, frame, SIZE_MAX) != 0)
        return 2;
    do {
        rows = fread(counts, FAULTPIN_CHANNELS * sizeof counts[0], ROWS, stdin);
        fwrite(frame, 1, faultpin_encode(&adc, counts, rows, frame, sizeof frame), stdout);
    } while (rows > 0);
    return 0;
}
