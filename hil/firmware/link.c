#include "link.h"

#include "chip.h"
#include "faultpin_frame.h"
#include "pins.h"
#include "rp2040.h"
#include "settings.h"

#define BAUD_DIVISOR_64THS ((4 * CLOCK_HZ + BAUD / 2) / BAUD)

static faultpin_adc2 adc = {0, 0, ROW_HZ, PER_COUNT};
static int16_t counts[FRAME_ROWS * FAULTPIN_INPUTS];
static size_t count_total, rows;
static uint8_t frame[FAULTPIN_FRAME2_BYTES(FAULTPIN_INPUTS, FRAME_ROWS)];
static size_t frame_bytes, sent_bytes;

void link_start(uint16_t boot)
{
    adc.boot = boot;
    chip_release(RESET_UART0);
    UART_IBRD = BAUD_DIVISOR_64THS / 64;
    UART_FBRD = BAUD_DIVISOR_64THS % 64;
    UART_LCR_H = UART_8_BITS | UART_FEN; /* after the divisor, which this write latches */
    UART_CR = UART_UARTEN | UART_TXE;
    chip_connect(PIN_TX, GPIO_UART);
}

static void end_frame(void)
{
    if (sent_bytes < frame_bytes) {
        adc.counter += rows;
    } else {
        frame_bytes = faultpin_encode2(&adc, counts, rows, frame, sizeof frame);
        sent_bytes = 0;
        chip_feed_watchdog(); /* only here: a frame shows that the timer, the main loop and the UART all run */
    }
    count_total = rows = 0;
}

void link_add_row(const int16_t *row)
{
    static const float per_count[FAULTPIN_INPUTS] = PER_COUNT;
#pragma GCC unroll 8
    for (unsigned input = 0; input < FAULTPIN_INPUTS; input++) {
        if (per_count[input] != 0.0f)
            counts[count_total++] = row[input];
    }
    if (++rows == FRAME_ROWS)
        end_frame();
}

void link_skip_row(void)
{
    if (rows)
        end_frame();
    adc.counter++;
}

void link_pump(void)
{
    while (sent_bytes < frame_bytes && !(UART_FR & UART_TXFF))
        UART_DR = frame[sent_bytes++];
}
