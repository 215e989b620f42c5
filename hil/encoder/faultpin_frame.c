#include "faultpin_frame.h"

typedef char float_has_32_bits[sizeof(float) == sizeof(uint32_t) ? 1 : -1];

static uint8_t *put16(uint8_t *at, uint16_t value)
{
    at[0] = (uint8_t)(value & 0xFFu);
    at[1] = (uint8_t)(value >> 8);
    return at + 2;
}

static uint8_t *put32(uint8_t *at, uint32_t value)
{
    return put16(put16(at, (uint16_t)(value & 0xFFFFu)), (uint16_t)(value >> 16));
}

static uint8_t *put_float(uint8_t *at, float value)
{
    union {
        float number;
        uint32_t bits;
    } both;
    both.number = value;
    return put32(at, both.bits);
}

/* The CRC-32 of zlib and Ethernet. Bit by bit, it needs no table, and 20 kB/s is little even for a small core. */
static uint32_t crc32(const uint8_t *at, const uint8_t *end)
{
    uint32_t crc = UINT32_C(0xFFFFFFFF);
    while (at < end) {
        crc ^= *at++;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc >> 1) ^ ((crc & 1u) ? UINT32_C(0xEDB88320) : 0u);
    }
    return ~crc;
}

static uint8_t *put_header(uint8_t *at, uint8_t format, size_t rows, uint16_t boot, uint32_t counter, float rate_hz)
{
    *at++ = 0xA5;
    *at++ = 0x5A;
    *at++ = format;
    *at++ = (uint8_t)rows;
    return put_float(put32(put16(at, boot), counter), rate_hz);
}

static void put_counts_and_crc(const uint8_t *frame, uint8_t *at, const int16_t *counts, size_t length)
{
    for (size_t index = 0; index < length; index++)
        at = put16(at, (uint16_t)counts[index]);
    put32(at, crc32(frame, at));
}

size_t faultpin_encode(faultpin_adc *adc, const int16_t *counts, size_t rows, uint8_t *frame, size_t capacity)
{
    uint8_t *at;
    if (rows > FAULTPIN_MOST_ROWS || capacity < FAULTPIN_FRAME_BYTES(rows))
        return 0;
    at = put_header(frame, 1, rows, adc->boot, adc->counter, adc->rate_hz);
    at = put_float(at, adc->volts_per_count);
    at = put_float(at, adc->amps_per_count);
    put_counts_and_crc(frame, at, counts, rows * FAULTPIN_CHANNELS);
    adc->counter += (uint32_t)rows;
    return FAULTPIN_FRAME_BYTES(rows);
}

size_t faultpin_encode2(faultpin_adc2 *adc, const int16_t *counts, size_t rows, uint8_t *frame, size_t capacity)
{
    uint8_t *at;
    unsigned bits = 0;
    size_t channels = 0;
    for (unsigned input = 0; input < FAULTPIN_INPUTS; input++) {
        if (adc->per_count[input] != 0.0f) {
            bits |= 1u << input;
            channels++;
        }
    }
    if (rows > FAULTPIN_MOST_ROWS || capacity < FAULTPIN_FRAME2_BYTES(channels, rows))
        return 0;
    at = put_header(frame, 2, rows, adc->boot, adc->counter, adc->rate_hz);
    at = put16(at, (uint16_t)bits);
    for (unsigned input = 0; input < FAULTPIN_INPUTS; input++) {
        if (bits >> input & 1u)
            at = put_float(at, adc->per_count[input]);
    }
    put_counts_and_crc(frame, at, counts, rows * channels);
    adc->counter += (uint32_t)rows;
    return FAULTPIN_FRAME2_BYTES(channels, rows);
}
