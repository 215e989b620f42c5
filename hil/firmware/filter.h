/* The low-pass filter between the converter's rate and the frames'. */
#ifndef FILTER_H
#define FILTER_H

#include <stdint.h>

/* A count for each of the converter's channels, from the TAP_COUNT conversions that begin with number `oldest`. */
void filter_row(uint32_t oldest, int16_t *row);

#endif
