// An AD7606 in serial mode without oversampling, wired to a Pico as in docs/building-a-box.md.
const { GPIOPinState } = require("rp2040js");
const { insist } = require("./pico");

const PINS = { DOUTA: 16, CS: 17, SCLK: 18, RESET: 19, CONVST: 20, BUSY: 21 };
const SPI_FUNCTION = 1;
const CHANNELS = 8;
const CONVERSION_NANOS = 4150;
const SHORTEST_RESET_NANOS = 50;
const FASTEST_SCLK_HZ = 11.5e6;
const CLOCKS_A_WORD = 17.5; // the SPI raises CS between words

class Ad7606 {
  // `sample` gives the eight codes of this instant. `trouble` names what is wrong at this instant, if anything.
  constructor(chip, sample, trouble) {
    const { clock, gpio } = chip;
    const spi = chip.spi[0];
    const codes = new Int16Array(CHANNELS);
    let held = null;
    let word = 0;
    let isBusy = false;
    let isHung = true; // until its first reset
    let resetAt = 0;

    const setBusy = (level) => level !== isBusy && gpio[PINS.BUSY].setInputValue((isBusy = level));
    const converted = clock.createAlarm(() => {
      if (trouble() === "busy_high") return;
      insist(!spi.busy, "the AD7606 was being read as its conversion ended");
      codes.set(held);
      word = 0;
      setBusy(false);
    });
    gpio[PINS.CONVST].addListener((level) => {
      if (level !== GPIOPinState.High) return;
      held = sample();
      if (trouble() === "hung") isHung = true;
      if (trouble() === "unpowered" || isBusy) return;
      setBusy(true);
      converted.schedule(CONVERSION_NANOS);
    });
    gpio[PINS.RESET].addListener((level, before) => {
      if (level === GPIOPinState.High) resetAt = clock.nanos;
      if (before !== GPIOPinState.High) return;
      insist(clock.nanos - resetAt >= SHORTEST_RESET_NANOS, "the AD7606's RESET was too short");
      converted.cancel();
      codes.fill(0);
      isHung = false;
      if (trouble() !== "busy_high") setBusy(false);
    });

    const shifted = clock.createAlarm(() => {
      const code = codes[word++ % CHANNELS] & 0xffff;
      const isLow = isHung || trouble() === "unpowered" || trouble() === "data_low";
      spi.completeTransmit(trouble() === "data_high" ? 0xffff : isLow ? 0 : code);
    });
    spi.onTransmit = () => {
      if (!word) {
        const isWired = [PINS.DOUTA, PINS.CS, PINS.SCLK].every((pin) => gpio[pin].functionSelect === SPI_FUNCTION);
        insist(spi.enabled && isWired, "SPI0 is not on, at GP16 to GP18");
        insist((spi.control0 & 0xff) === 0x4f, "the AD7606 needs 16-bit words, taken as a clock that idles high falls");
        insist(spi.clockFrequency <= FASTEST_SCLK_HZ, "SCLK is too fast for the AD7606");
      }
      shifted.schedule((CLOCKS_A_WORD * 1e9) / spi.clockFrequency);
    };
  }
}

module.exports = { Ad7606, CHANNELS };
