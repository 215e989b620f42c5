/* Stands in for a board with a core-balance CT and no open delta. */
#include <stdio.h>

#include "faultpin_frame.h"

#define ROWS 15
#define CHANNELS 7

int main(void)
{
    faultpin_adc2 adc = {7, UINT32_MAX - 40, 1500.0f, {0.5f, 1.0f, 2.0f, 0.25f, -0.25f, 4.0f, 0.0f, 0.125f}};
    int16_t counts[ROWS * CHANNELS] = {0};
    uint8_t frame[FAULTPIN_FRAME2_BYTES(CHANNELS, ROWS)];
    size_t rows;
    if (faultpin_encode2(&adc, counts, ROWS, frame, sizeof frame - 1) != 0)
        return 1;
    if (faultpin_encode2(&adc, counts, FAULTPIN_MOST_ROWS + 1, frame, SIZE_MAX) != 0)
        return 2;
    do {
        rows = fread(counts, CHANNELS * sizeof counts[0], ROWS, stdin);
        fwrite(frame, 1, faultpin_encode2(&adc, counts, rows, frame, sizeof frame), stdout);
    } while (rows > 0);
    return 0;
}
