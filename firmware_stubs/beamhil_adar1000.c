/* The ADAR1000's SPI frames. Bias, enables and reset are never written: a reset puts 0 V on the
 * gates of the power amplifiers, which turns them fully on. */
#include "beamhil_internal.h"

enum { RX_GAIN = 0x10, RX_PHASE = 0x14, TX_GAIN = 0x1C, TX_PHASE = 0x20, LATCH = 0x28 };
enum { LATCH_RX = 1, LATCH_TX = 2, POSITIVE = 0x20 };

/* The sizes of I and Q over half a turn; the other half differs in sign alone. */
static const uint8_t i_sizes[64] = {
    31, 31, 31, 31, 31, 30, 30, 29, 29, 28, 28, 27, 26, 25, 24, 23,
    22, 21, 20, 19, 18, 16, 15, 14, 12, 11, 10, 8,  7,  5,  4,  2,
    1,  1,  3,  4,  6,  7,  8,  10, 11, 13, 14, 15, 17, 18, 19, 20,
    22, 23, 24, 25, 25, 26, 27, 28, 28, 29, 30, 30, 30, 31, 31, 31,
};
static const uint8_t q_sizes[64] = {
    0,  1,  3,  4,  6,  7,  8,  10, 11, 13, 14, 15, 16, 17, 19, 20,
    21, 22, 23, 24, 24, 25, 26, 26, 27, 28, 28, 28, 29, 29, 29, 29,
    29, 29, 29, 29, 29, 28, 28, 28, 27, 26, 26, 25, 24, 24, 23, 22,
    21, 20, 19, 17, 16, 15, 14, 13, 11, 10, 8,  7,  6,  4,  3,  1,
};

/* `chip` is 4 * select + address. Bit 23 is clear for a write, and bits 22:21 hold the address. */
static int write_register(const struct beamhil_config *config, unsigned chip, unsigned address,
                          unsigned value)
{
    const uint8_t frame[3] = {(uint8_t)(chip % 4 << 5), (uint8_t)address, (uint8_t)value};
    return config->spi_write(config->context, (uint16_t)(chip / 4), frame);
}

int beamhil_adar1000_write(const struct beamhil_config *config, uint16_t place,
                           uint16_t gain_code, uint16_t phase)
{
    bool tx = config->hardware.part == BEAMHIL_ADAR1000_TX;
    unsigned chip = place / 4u, channel = place % 4u;
    unsigned i_address = (tx ? TX_PHASE : RX_PHASE) + 2 * channel;
    unsigned i = i_sizes[phase % 64] | (phase > 32 && phase <= 96 ? 0u : POSITIVE);
    unsigned q = q_sizes[phase % 64] | (phase > 64 ? 0u : POSITIVE);

    return write_register(config, chip, (tx ? TX_GAIN : RX_GAIN) + channel, gain_code) ||
           write_register(config, chip, i_address, i) ||
           write_register(config, chip, i_address + 1, q);
}

static unsigned chip_of(const struct beamhil_config *config, const uint16_t *elements, uint16_t k)
{
    return beamhil_place(config, elements ? elements[k] : k) / 4u;
}

/* Latch each chip that holds one of these elements once. No list means the first `count`. */
int beamhil_adar1000_latch(const struct beamhil_config *config, const uint16_t *elements,
                           uint16_t count)
{
    unsigned value = config->hardware.part == BEAMHIL_ADAR1000_TX ? LATCH_TX : LATCH_RX;

    for (uint16_t k = 0; k < count; k++) {
        unsigned chip = chip_of(config, elements, k);
        uint16_t earlier = k;
        while (earlier && chip_of(config, elements, (uint16_t)(earlier - 1)) != chip) {
            earlier--;
        }
        if (!earlier && write_register(config, chip, LATCH, value)) {
            return 1;
        }
    }
    return 0;
}
