/* The Pico's GP numbers. docs/building-a-box.md has the wiring. */
#ifndef PINS_H
#define PINS_H

enum {
    PIN_TX = 0,      /* UART0 */
    PIN_DOUTA = 16,  /* SPI0 */
    PIN_CS = 17,     /* SPI0 */
    PIN_SCLK = 18,   /* SPI0 */
    PIN_RESET = 19,
    PIN_CONVST = 20, /* output A of a PWM slice */
    PIN_BUSY = 21,
    PIN_LED = 25,
};

#endif
