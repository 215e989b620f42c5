/* The AD7606: a PWM slice starts each conversion, and an interrupt puts the results in a ring. */
#ifndef CONVERTER_H
#define CONVERTER_H

#include <stdint.h>

#define CONVERTER_CHANNELS 8
#define CONVERTER_RING 512u

/* Conversion n is at n % CONVERTER_RING and again one ring further on, so that any stretch lies in one piece. */
extern int32_t converter_ring[2 * CONVERTER_RING][CONVERTER_CHANNELS];

typedef struct {
    uint32_t count;    /* of the conversions since the start, lost ones included. It wraps */
    uint32_t unbroken; /* how many of the latest are in the ring, with none lost between them */
    uint32_t answered; /* how many of the latest the converter really gave */
} converter_progress;

void converter_start(void);
void converter_tick(void);
converter_progress converter_so_far(void);

#endif
