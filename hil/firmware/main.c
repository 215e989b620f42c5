/* faultpin's ADC board: a Raspberry Pi Pico that reads an AD7606 (docs/building-a-box.md).
 *
 * The conversions run by themselves. This loop makes a row of every so many, and has it sent.
 * `make firmware` writes settings.h.
 */
#include <stdbool.h>

#include "chip.h"
#include "converter.h"
#include "faultpin_frame.h"
#include "filter.h"
#include "link.h"
#include "pins.h"
#include "rp2040.h"
#include "settings.h"

_Static_assert(CONVERTER_CHANNELS == FAULTPIN_INPUTS, "V1 to V8 are VA VB VC IA IB IC VN IN");
_Static_assert(2 * TAP_COUNT <= CONVERTER_RING, "the ring must leave the loop time to be late");

static void show(bool is_sound)
{
    if (is_sound)
        SIO_GPIO_OUT_SET = 1u << PIN_LED;
    else
        SIO_GPIO_OUT_CLR = 1u << PIN_LED;
}

static void make_row(uint32_t newest)
{
    int16_t row[CONVERTER_CHANNELS];
    uint32_t oldest = newest + 1 - TAP_COUNT;
    filter_row(oldest, row);
    /* Asked afterwards, so that it covers whatever the interrupt did to the ring meanwhile. */
    converter_progress now = converter_so_far();
    uint32_t needed = now.count - oldest;
    if (now.unbroken < needed) {
        link_skip_row();
        return;
    }
    bool is_sound = now.answered >= needed;
    for (unsigned channel = 0; !is_sound && channel < CONVERTER_CHANNELS; channel++)
        row[channel] = FAULTPIN_MISSING;
    show(is_sound);
    link_add_row(row);
}

int main(void)
{
    SIO_GPIO_OE_SET = 1u << PIN_LED;
    chip_connect(PIN_LED, GPIO_SIO);
    link_start(chip_boot_number());
    converter_start();
    for (uint32_t newest = 0;;) {
        link_pump();
        if ((int32_t)(converter_so_far().count - newest) > 0) {
            make_row(newest);
            newest += CONVERSION_HZ / ROW_HZ;
        } else {
            __asm__ volatile("wfi");
        }
    }
}
