/* From the loader to main(): the clocks, the watchdog and the boot number. */
#ifndef CHIP_H
#define CHIP_H

#include <stdint.h>

#define CLOCK_MHZ 120u /* 1500 Hz divides it exactly, which it does not the usual 125 */
#define CLOCK_HZ (CLOCK_MHZ * 1000000u)

void chip_release(uint32_t blocks);
void chip_connect(unsigned pin, uint32_t function);
void chip_wait_us(uint32_t duration_us);
void chip_feed_watchdog(void);

/* One more than before a watchdog's reset, and random after the power was off. Call it once. */
uint16_t chip_boot_number(void);

#endif
