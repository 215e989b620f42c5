/* Encodes faultpin's serial frames, formats 1 and 2 (docs/serial-frames.md).
 *
 * C99 with no heap and no library calls. It works in either byte order, and needs only that float is IEEE 754 binary32.
 * MIT licence, like the rest of faultpin.
 */
#ifndef FAULTPIN_FRAME_H
#define FAULTPIN_FRAME_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define FAULTPIN_CHANNELS 6 /* VA VB VC IA IB IC */
#define FAULTPIN_MOST_ROWS 64
#define FAULTPIN_MISSING INT16_MIN /* a sample that was not taken; clamp real ones to -32767 */
#define FAULTPIN_FRAME_BYTES(rows) (26 + 2 * FAULTPIN_CHANNELS * (rows))

typedef struct {
    uint16_t boot;    /* must differ from its value before the last reset */
    uint32_t counter; /* the number of the next row; add any rows that an overrun lost */
    float rate_hz;
    float volts_per_count; /* primary */
    float amps_per_count;  /* primary; 0 on a board without currents */
} faultpin_adc;

/* Writes one format 1 frame of `rows` rows, each of FAULTPIN_CHANNELS counts, and advances the counter.
 * Returns its size in bytes, or 0 if `rows` is above FAULTPIN_MOST_ROWS or the frame does not fit in `capacity`.
 * A frame of no rows tells the receiver that sampling has stopped.
 */
size_t faultpin_encode(faultpin_adc *adc, const int16_t *counts, size_t rows, uint8_t *frame, size_t capacity);

enum {
    FAULTPIN_VA, FAULTPIN_VB, FAULTPIN_VC, FAULTPIN_IA, FAULTPIN_IB, FAULTPIN_IC, FAULTPIN_VN, FAULTPIN_IN,
    FAULTPIN_INPUTS
};
#define FAULTPIN_FRAME2_BYTES(channels, rows) (20 + 4 * (channels) + 2 * (channels) * (rows))

typedef struct {
    uint16_t boot;
    uint32_t counter;
    float rate_hz;
    float per_count[FAULTPIN_INPUTS]; /* primary volts or amperes; 0 for an input that the board lacks */
} faultpin_adc2;

/* The same for format 2. A row holds a count for each input that the board has, in the order above. */
size_t faultpin_encode2(faultpin_adc2 *adc, const int16_t *counts, size_t rows, uint8_t *frame, size_t capacity);

#ifdef __cplusplus
}
#endif

#endif
