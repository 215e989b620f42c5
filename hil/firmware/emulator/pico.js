// A Pico from one reset to the next: rp2040js, with what it lacks and with checks where it forgives too much.
const { RP2040 } = require("rp2040js");

const FLASH = 0x10000000;
const LOADER_BYTES = 256;
const LOADER_IN_RAM = 0x20041f00;
const RING_OSCILLATOR_HZ = 6.5e6;
const BLOCKS = { IO_BANK0: [0x40014, 5], PADS_BANK0: [0x4001c, 8], PLL_SYS: [0x40028, 12], PWM: [0x40050, 14],
  SPI0: [0x4003c, 16], TIMER: [0x40054, 21], UART0: [0x40034, 22] };
const TX_PIN = 0;
const UART_FUNCTION = 2;
const UART_FIFO_BYTES = 32;
const UART_FLAGS = 0x18;
const UART_FULL = 0x38;

function insist(holds, otherwise) {
  if (!holds) throw new Error(otherwise);
}

function flashOf(uf2) {
  insist(uf2.length && uf2.length % 512 === 0, "it is not a UF2 file");
  const flash = Buffer.alloc(2 ** 21, 0xff);
  for (let at = 0; at < uf2.length; at += 512) {
    const word = (offset) => uf2.readUInt32LE(at + offset);
    insist(word(0) === 0x0a324655 && word(4) === 0x9e5d5157 && word(508) === 0x0ab16f30, "it is not a UF2 file");
    insist(word(28) === 0xe48bff56 && word(16) === 256, "it is not for an RP2040");
    insist(word(24) === uf2.length / 512, "some of its blocks are missing");
    insist(word(12) >= FLASH && word(12) < FLASH + flash.length, "it is not for a Pico's flash");
    uf2.copy(flash, word(12) - FLASH, at + 32, at + 32 + 256);
  }
  return flash;
}

class Pico {
  // `kept` is what a watchdog's reset leaves: the scratch registers. `onByte` gets the time at which a byte has left.
  constructor(flash, kept, random, onByte) {
    const chip = (this.chip = new RP2040());
    const refuse = (part, message) => insist(false, `${part}: ${message}`);
    chip.logger = { debug() {}, info() {}, warn: refuse, error: refuse };
    chip.flash.set(flash);
    for (let at = 0; at < chip.sram.length; at += 4) chip.sramView.setUint32(at, random());
    chip.clkSys = RING_OSCILLATOR_HZ;
    chip.peripherals[0x40060].readUint32 = (offset) => {
      insist(offset === 0x1c, "of the ring oscillator, only the random bit is modelled");
      return random() >>> 31;
    };
    this.watchdog = chip.peripherals[0x40058];
    if (kept) this.watchdog.scratchData.set(kept);
    this.isReset = false;
    this.watchdog.onWatchdogTrigger = () => {
      insist(chip.readUint32(0x40010008) & (1 << 15), "the watchdog is not set to reset the processor");
      this.watchdog.alarm.enable = false;
      this.isReset = true;
    };
    this.busyNanos = 0;
    this.uartHeldUntil = 0;
    this.holdBlocksInReset();
    this.paceUart(onByte);
    this.boot();
  }

  get nanos() {
    return this.chip.clock.nanos;
  }

  // In place of the boot ROM, which rp2040js does not have.
  boot() {
    const { chip } = this;
    const loader = Buffer.from(chip.flash.subarray(0, LOADER_BYTES));
    let crc = ~0;
    for (const byte of loader.subarray(0, -4)) {
      crc ^= byte << 24;
      for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc < 0 ? 0x04c11db7 : 0);
    }
    insist(crc === loader.readInt32LE(LOADER_BYTES - 4), "its loader's CRC is wrong, so a Pico would not start it");
    chip.sram.set(loader, LOADER_IN_RAM - 0x20000000);
    chip.core.PC = chip.core.SP = LOADER_IN_RAM;

    // The emulated flash can always be read. A real one needs its interface set up, here for 03h reads.
    const ssi = chip.peripherals[0x18000];
    const write = ssi.writeUint32.bind(ssi);
    ssi.ssienr = 1;
    ssi.writeUint32 = (offset, value) => {
      insist(offset === 0x08 || !ssi.ssienr, "the flash interface was changed while it was on");
      write(offset, value);
    };
    const view = chip.flashView;
    const reader = (name) => (offset) => {
      const isSetUp = ssi.ssienr && ssi.crtlr0 === 0x001f0300 && ssi.spictlr0 === 0x03000218 && !ssi.crtlr1;
      insist(isSetUp && ssi.baudr && ssi.baudr % 2 === 0, "the flash was read before its interface was set up");
      return view[name](offset, true);
    };
    chip.flashView = { getUint32: reader("getUint32"), getUint16: reader("getUint16") };
  }

  holdBlocksInReset() {
    const resets = this.chip.peripherals[0x4000c];
    resets.reset = 0x1ffffff;
    for (const [name, [page, bit]] of Object.entries(BLOCKS)) {
      const block = this.chip.peripherals[page];
      const write = block.writeUint32Atomic.bind(block);
      const complaint = `${name} was written while it was held in reset`;
      block.writeUint32Atomic = (offset, value, kind) => {
        insist(!(resets.reset & (1 << bit)), complaint);
        write(offset, value, kind);
      };
    }
  }

  // rp2040js sends each byte in no time, and its FIFO is never full.
  paceUart(onByte) {
    const { chip } = this;
    const uart = chip.uart[0];
    const read = uart.readUint32.bind(uart);
    let idleAt = 0;
    const byteNanos = () => 1e10 / uart.baudRate;
    const isFull = () => this.nanos < this.uartHeldUntil || idleAt - this.nanos > UART_FIFO_BYTES * byteNanos();
    uart.readUint32 = (offset) => (offset === UART_FLAGS && isFull() ? UART_FULL : read(offset));
    uart.onByte = (byte) => {
      insist(uart.enabled && uart.txEnabled && uart.lineCtrlRegister === 0x70, "the UART is not on, at 8N1");
      insist(chip.gpio[TX_PIN].functionSelect === UART_FUNCTION, "the UART is not on GP0");
      if (isFull()) return;
      idleAt = Math.max(idleAt, this.nanos) + byteNanos();
      onByte(byte, idleAt);
    };
  }

  // rp2040js reports a PLL as locked, and clocks its peripherals, whatever was switched on.
  checkClocks() {
    const { chip } = this;
    const vcoHz = (chip.xoscFreq / chip.pllSys.refdiv) * chip.pllSys.fbdiv;
    insist(chip.peripherals[0x40024].enabled && chip.clocks.refFreq === chip.xoscFreq, "the crystal is not in use");
    insist(!(chip.pllSys.pwr & 0x29) && vcoHz >= 750e6 && vcoHz <= 1600e6, "the PLL is off or out of its range");
    insist(chip.clkSys === chip.pllSys.frequency && chip.clkSys <= 133e6, "the clock is not the PLL's, or too fast");
    insist(chip.clocks.periFreq, "the peripherals have no clock");
  }

  // Runs until that time or a reset. While `isHalted`, only the peripherals run.
  runUntil(endNanos, isHalted) {
    const { chip } = this;
    const { core, clock } = chip;
    while (clock.nanos < endNanos && !this.isReset) {
      if (core.waiting || isHalted) {
        clock.tick(Math.min(clock.nextAlarm ? clock.nanosToNextAlarm : Infinity, endNanos - clock.nanos) || 1e-3);
      } else {
        const nanos = (core.executeInstruction() * 1e9) / chip.clkSys;
        this.busyNanos += nanos;
        clock.tick(nanos);
      }
    }
  }
}

module.exports = { Pico, flashOf, insist };
