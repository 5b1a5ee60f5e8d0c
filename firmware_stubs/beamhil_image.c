/* Checking an image, and finding beams and sidelobes in it. */
#include "beamhil_internal.h"

#define MAGIC 0x4C494842UL /* "BHIL" */
#define ROOM_TEMPERATURE 2500
#define IS_EDGE 0x01
#define CRC_BYTES 4

/* Offsets within the header and within each kind of record. */
enum {
    HEADER_FORMAT = 4, HEADER_PART = 5, HEADER_CHANNELS = 6, HEADER_TOP_GAIN = 8,
    HEADER_TOP_PHASE = 10, HEADER_SIZE = 12, HEADER_KHZ = 16, HEADER_BANKS = 20,
    HEADER_BEAMS = 22, HEADER_LOBES = 24, HEADER_EDGES = 28, HEADER_BYTES = 32
};
enum { BANK_KHZ = 0, BANK_TEMPERATURE = 4, BANK_BYTES = 6 };
enum { BEAM_STEER = 0, BEAM_REJECT = 4, BEAM_BANK = 8, BEAM_FLAGS = 10, BEAM_CODES = 11 };
enum { LOBE_BEAM = 0, LOBE_FROM = 2, LOBE_TO = 4, LOBE_NUMBER = 6, LOBE_CODES = 8 };

uint32_t beamhil_crc32(const uint8_t *data, uint32_t size)
{
    uint32_t crc = UINT32_MAX;
    while (size--) {
        crc ^= *data++;
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ (crc & 1 ? UINT32_C(0xEDB88320) : 0);
        }
    }
    return ~crc;
}

void beamhil_unpack(const struct beamhil_hardware *hardware, const uint8_t *packed,
                    uint16_t *gain_code, uint16_t *phase_code)
{
    bool wide_gain = hardware->top_gain_code > 255;
    *gain_code = wide_gain ? beamhil_u16(packed) : *packed;
    packed += wide_gain ? 2 : 1;
    *phase_code = hardware->top_phase_code > 255 ? beamhil_u16(packed) : *packed;
}

bool beamhil_codes_fit(const struct beamhil_hardware *hardware, const uint8_t *packed,
                       uint16_t channels)
{
    for (; channels; channels--, packed += beamhil_channel_bytes(hardware)) {
        uint16_t gain_code, phase_code;
        beamhil_unpack(hardware, packed, &gain_code, &phase_code);
        if (gain_code > hardware->top_gain_code || phase_code > hardware->top_phase_code) {
            return false;
        }
    }
    return true;
}

static uint32_t beam_bytes(const struct beamhil_image *image)
{
    return BEAM_CODES + beamhil_code_bytes(&image->hardware);
}

static uint32_t lobe_bytes(const struct beamhil_image *image)
{
    return LOBE_CODES + 2 * beamhil_channel_bytes(&image->hardware);
}

static const uint8_t *bank_at(const struct beamhil_image *image, uint16_t bank)
{
    return image->data + HEADER_BYTES + (uint32_t)bank * BANK_BYTES;
}

static const uint8_t *beam_at(const struct beamhil_image *image, uint16_t beam)
{
    return bank_at(image, beamhil_u16(image->data + HEADER_BANKS)) + beam * beam_bytes(image);
}

static const uint8_t *lobe_at(const struct beamhil_image *image, uint32_t lobe)
{
    return beam_at(image, image->beams) + lobe * lobe_bytes(image);
}

const uint8_t *beamhil_beam_codes(const struct beamhil_image *image, uint16_t beam)
{
    return beam_at(image, beam) + BEAM_CODES;
}

/* Take `count` records out of `room`. Dividing keeps a wild count from overflowing. */
static bool take(uint32_t *room, uint32_t count, uint32_t bytes)
{
    if (count > *room / bytes) {
        return false;
    }
    *room -= count * bytes;
    return true;
}

static bool records_are_sound(const struct beamhil_image *image, uint32_t room)
{
    const struct beamhil_hardware *hardware = &image->hardware;
    uint16_t banks = beamhil_u16(image->data + HEADER_BANKS);
    uint32_t lobes = beamhil_u32(image->data + HEADER_LOBES);

    if (hardware->part > BEAMHIL_ADAR1000_TX || !image->beams ||
        beamhil_u16(image->data + HEADER_EDGES) >= hardware->channels ||
        beamhil_u16(image->data + HEADER_EDGES + 2) >= hardware->channels ||
        !take(&room, banks, BANK_BYTES) || !take(&room, image->beams, beam_bytes(image)) ||
        !take(&room, lobes, lobe_bytes(image))) {
        return false;
    }
    for (uint16_t k = 0; k < image->beams; k++) {
        const uint8_t *beam = beam_at(image, k);
        if (beamhil_u16(beam + BEAM_BANK) >= banks ||
            !beamhil_codes_fit(hardware, beam + BEAM_CODES, hardware->channels)) {
            return false;
        }
    }
    for (uint32_t k = 0; k < lobes; k++) {
        const uint8_t *lobe = lobe_at(image, k);
        if (beamhil_u16(lobe + LOBE_BEAM) >= image->beams ||
            !beamhil_codes_fit(hardware, lobe + LOBE_CODES, 2)) {
            return false;
        }
    }
    return true;
}

int beamhil_image_open(struct beamhil_image *image, const uint8_t *data, uint32_t size)
{
    if (!data || size < HEADER_BYTES || beamhil_u32(data) != MAGIC) {
        return BEAMHIL_E_IMAGE;
    }
    if (data[HEADER_FORMAT] != BEAMHIL_IMAGE_FORMAT) {
        return BEAMHIL_E_FORMAT;
    }
    uint32_t stated = beamhil_u32(data + HEADER_SIZE);
    if (stated > size || stated < HEADER_BYTES + CRC_BYTES) {
        return BEAMHIL_E_IMAGE;
    }
    struct beamhil_image found = {
        data,
        beamhil_u32(data + stated - CRC_BYTES),
        beamhil_u16(data + HEADER_BEAMS),
        {data[HEADER_PART], beamhil_u16(data + HEADER_CHANNELS),
         beamhil_u16(data + HEADER_TOP_GAIN), beamhil_u16(data + HEADER_TOP_PHASE)},
    };
    if (beamhil_crc32(data, stated - CRC_BYTES) != found.crc) {
        return BEAMHIL_E_CRC;
    }
    if (!records_are_sound(&found, stated - HEADER_BYTES - CRC_BYTES)) {
        return BEAMHIL_E_IMAGE;
    }
    *image = found;
    return 0;
}

static uint32_t apart(int32_t a, int32_t b)
{
    return (uint32_t)(a > b ? a - b : b - a);
}

/* The squared distance, in azimuth and elevation, to a stored direction. */
static uint32_t off_by(const uint8_t *stored, int16_t azimuth, int16_t elevation)
{
    if (azimuth == BEAMHIL_NONE || beamhil_i16(stored) == BEAMHIL_NONE) {
        return azimuth == beamhil_i16(stored) ? 0 : UINT32_MAX;
    }
    uint32_t across = apart(beamhil_i16(stored), azimuth);
    uint32_t up = apart(beamhil_i16(stored + 2), elevation);
    return across * across + up * up;
}

/* How badly a beam suits a query, the weightiest reason first. */
enum { BY_KIND, BY_FREQUENCY, BY_TEMPERATURE, BY_STEER, BY_REJECT, REASONS };

/* The beam that ranks first. One with no temperature counts as `unstated` away in temperature. */
static uint16_t best_beam(const struct beamhil_image *image, const struct beamhil_query *query,
                          uint32_t unstated, uint32_t best[REASONS])
{
    uint32_t khz = query->frequency_khz;
    int16_t temperature = query->temperature;
    uint16_t found = 0;

    khz = khz ? khz : beamhil_u32(image->data + HEADER_KHZ);
    temperature = temperature == BEAMHIL_NONE ? ROOM_TEMPERATURE : temperature;
    for (uint16_t k = 0; k < image->beams; k++) {
        const uint8_t *beam = beam_at(image, k);
        const uint8_t *bank = bank_at(image, beamhil_u16(beam + BEAM_BANK));
        uint32_t own_khz = beamhil_u32(bank + BANK_KHZ);
        int16_t own_temperature = beamhil_i16(bank + BANK_TEMPERATURE);
        uint32_t rank[REASONS] = {
            ((beam[BEAM_FLAGS] & IS_EDGE) != 0) != query->edge,
            own_khz > khz ? own_khz - khz : khz - own_khz,
            own_temperature == BEAMHIL_NONE ? unstated : apart(own_temperature, temperature),
            off_by(beam + BEAM_STEER, query->azimuth, query->elevation),
            off_by(beam + BEAM_REJECT, query->reject_azimuth, query->reject_elevation),
        };
        int reason = 0;
        while (k && reason < REASONS - 1 && rank[reason] == best[reason]) {
            reason++;
        }
        if (!k || rank[reason] < best[reason]) {
            found = k;
            for (reason = 0; reason < REASONS; reason++) {
                best[reason] = rank[reason];
            }
        }
    }
    return found;
}

static bool is_direction(int16_t azimuth, int16_t elevation)
{
    return apart(azimuth, 0) <= 18000 && apart(elevation, 0) <= 9000;
}

int32_t beamhil_find(const struct beamhil_image *image, const struct beamhil_query *query)
{
    uint32_t best[REASONS];

    if (!image->beams) {
        return BEAMHIL_E_STATE;
    }
    if (!is_direction(query->azimuth, query->elevation) ||
        (query->reject_azimuth != BEAMHIL_NONE &&
         !is_direction(query->reject_azimuth, query->reject_elevation))) {
        return BEAMHIL_E_RANGE;
    }
    /* A beam with no temperature belongs to every temperature bank. So find the nearest bank
     * first, and then let such beams tie with it. */
    best_beam(image, query, UINT32_MAX, best);
    if (query->edge && best[BY_KIND]) {
        return BEAMHIL_E_NO_LOBE;
    }
    return best_beam(image, query, best[BY_TEMPERATURE], best);
}

int beamhil_find_lobe(const struct beamhil_image *image, uint16_t beam, int16_t azimuth,
                      struct beamhil_lobe *lobe)
{
    if (beam >= image->beams) {
        return image->beams ? BEAMHIL_E_RANGE : BEAMHIL_E_STATE;
    }
    /* Lobes are sorted by beam and angle. Seek the first that ends at or after this one. */
    uint32_t count = beamhil_u32(image->data + HEADER_LOBES), low = 0, high = count;
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        const uint8_t *at = lobe_at(image, middle);
        uint16_t own = beamhil_u16(at + LOBE_BEAM);
        if (own < beam || (own == beam && beamhil_i16(at + LOBE_TO) < azimuth)) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    const uint8_t *at = lobe_at(image, low);
    if (low == count || beamhil_u16(at + LOBE_BEAM) != beam ||
        beamhil_i16(at + LOBE_FROM) > azimuth) {
        return BEAMHIL_E_NO_LOBE;
    }
    lobe->number = beamhil_i16(at + LOBE_NUMBER);
    lobe->from = beamhil_i16(at + LOBE_FROM);
    lobe->to = beamhil_i16(at + LOBE_TO);
    lobe->channel[0] = beamhil_u16(image->data + HEADER_EDGES);
    lobe->channel[1] = beamhil_u16(image->data + HEADER_EDGES + 2);
    lobe->codes = at + LOBE_CODES;
    return 0;
}
