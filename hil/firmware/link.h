/* Gathers rows into frames and sends them. Nothing here waits: what the UART cannot take in time is dropped. */
#ifndef LINK_H
#define LINK_H

#include <stdint.h>

void link_start(uint16_t boot);

/* The next row, with a count for each of the converter's channels. */
void link_add_row(const int16_t *row);

/* The next row was lost, which the counter will show. */
void link_skip_row(void);

/* Tops up the UART's FIFO. Call it at least every 32 bytes' time. */
void link_pump(void);

#endif
