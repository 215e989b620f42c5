#include "faultpin_frame.h"

#define FORMAT 1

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

size_t faultpin_encode(faultpin_adc *adc, const int16_t *counts, size_t rows, uint8_t *frame, size_t capacity)
{
    uint8_t *at = frame;
    if (rows > FAULTPIN_MOST_ROWS || capacity < FAULTPIN_FRAME_BYTES(rows))
        return 0;
    *at++ = 0xA5;
    *at++ = 0x5A;
    *at++ = FORMAT;
    *at++ = (uint8_t)rows;
    at = put16(at, adc->boot);
    at = put32(at, adc->counter);
    at = put_float(at, adc->rate_hz);
    at = put_float(at, adc->volts_per_count);
    at = put_float(at, adc->amps_per_count);
    for (size_t index = 0; index < rows * FAULTPIN_CHANNELS; index++)
        at = put16(at, (uint16_t)counts[index]);
    put32(at, crc32(frame, at));
    adc->counter += (uint32_t)rows;
    return FAULTPIN_FRAME_BYTES(rows);
}
