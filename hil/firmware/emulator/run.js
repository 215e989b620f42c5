// Switches a board on and feeds it codes, once for each JSON line of input.
// faultpin_hil._board.emulator is the other end. Times are seconds from the first conversion.
const readline = require("node:readline");
const { Ad7606, CHANNELS } = require("./ad7606");
const { Pico, flashOf, insist } = require("./pico");

const STEP_NANOS = 1e5;
const LONGEST_START_NANOS = 3e8;
const LED_PIN = 25;

const arrayOf = (Kind, text) => new Kind(new Uint8Array(Buffer.from(text, "base64")).buffer);
const textOf = (array) => Buffer.from(array.buffer).toString("base64");

function randomWords(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    return (state ^= state << 5) >>> 0;
  };
}

function run({ image, codes: text, rate_hz: rateHz, troubles, seed }) {
  const flash = flashOf(Buffer.from(image, "base64"));
  const codes = arrayOf(Int16Array, text);
  const count = codes.length / CHANNELS;
  const random = randomWords(seed);
  const [bytes, byteTimes, conversionTimes] = [[], [], []];
  let [pico, bootNanos, firstNanos, busyBeforeNanos] = [null, 0, null, 0];

  const seconds = (nanos = pico.nanos) => (firstNanos === null ? -Infinity : (bootNanos + nanos - firstNanos) / 1e9);
  const trouble = () => troubles.find((one) => one.start_s <= seconds() && seconds() < one.end_s)?.kind;
  const sample = () => {
    if (firstNanos === null) {
      pico.checkClocks();
      [firstNanos, busyBeforeNanos] = [bootNanos + pico.nanos, pico.busyNanos];
    }
    conversionTimes.push(seconds());
    const row = Math.min(Math.round(seconds() * rateHz), count - 1);
    return codes.subarray(row * CHANNELS, (row + 1) * CHANNELS);
  };
  const onByte = (byte, nanos) => {
    bytes.push(byte);
    byteTimes.push(seconds(nanos));
  };

  while (!pico || seconds() < count / rateHz) {
    if (!pico || pico.isReset) {
      bootNanos += pico?.nanos ?? 0;
      busyBeforeNanos -= pico?.busyNanos ?? 0;
      pico = new Pico(flash, pico?.watchdog.scratchData, random, onByte);
      new Ad7606(pico.chip, sample, trouble);
    }
    insist(firstNanos !== null || bootNanos + pico.nanos < LONGEST_START_NANOS, "it never starts a conversion");
    const endNanos = pico.nanos + STEP_NANOS;
    if (trouble() === "uart_held") pico.uartHeldUntil = endNanos + 1e3;
    // A reset ends a halt, as it would a crash.
    pico.runUntil(endNanos, trouble() === "halted" && !bootNanos);
  }
  return {
    bytes: textOf(Uint8Array.from(bytes)),
    byte_times_s: textOf(Float64Array.from(byteTimes)),
    conversion_times_s: textOf(Float64Array.from(conversionTimes)),
    baud: pico.chip.uart[0].baudRate,
    busy_share: (pico.busyNanos - busyBeforeNanos) / 1e9 / seconds(),
    is_lit: pico.chip.gpio[LED_PIN].outputEnable && pico.chip.gpio[LED_PIN].outputValue,
  };
}

readline.createInterface({ input: process.stdin }).on("line", (line) => {
  let answer;
  try {
    answer = run(JSON.parse(line));
  } catch (error) {
    answer = { error: error.message };
  }
  console.log(JSON.stringify(answer));
});
