/* The serial protocol, which beamhil.h specifies. */
#include "beamhil_internal.h"

enum { END = 0xC0, ESC = 0xDB, ESC_END = 0xDC, ESC_ESC = 0xDD };
enum { INFO = 1, SET, GET, SELECT, STEER, CANCEL, UPLOAD, COMMIT, MEMBER, REPLY = 0x80 };
enum { REQUEST_HEAD = 2, REPLY_HEAD = 3, CRC_BYTES = 4, SPOILT = UINT8_MAX };

/* The bytes of each command's arguments, not counting the data of SET and UPLOAD. */
static const uint8_t argument_bytes[] = {
    [SET] = 2, [GET] = 2, [SELECT] = 2, [STEER] = 15, [CANCEL] = 2, [UPLOAD] = 4, [COMMIT] = 4,
    [MEMBER] = 16,
};

static int info(const struct beamhil_link *link, uint8_t *results)
{
    const struct beamhil_config *config = link->player->config;
    const struct beamhil_hardware *hardware = &config->hardware;
    uint32_t map_hash = 2166136261u;
    uint8_t *at = results;

    /* FNV-1a, taking a board channel at a time. With it a host can tell not to map codes again. */
    for (uint16_t k = 0; k < hardware->channels; k++) {
        map_hash = (map_hash ^ beamhil_place(config, k)) * 16777619u;
    }
    *at++ = BEAMHIL_PROTOCOL;
    *at++ = hardware->part;
    at = beamhil_put(at, hardware->channels, 2);
    at = beamhil_put(at, hardware->top_gain_code, 2);
    at = beamhil_put(at, hardware->top_phase_code, 2);
    at = beamhil_put(at, link->config->slot_size, 4);
    at = beamhil_put(at, link->player->image.beams, 2);
    at = beamhil_put(at, link->player->image.crc, 4);
    at = beamhil_put(at, map_hash, 4);
    *at++ = config->mirror_phase;
    return (int)(at - results);
}

/* Codes arrive in order from channel 0, and reach the hardware with the last channel's. They
 * gather in the player's own buffer, which keeps a second copy out of RAM. */
static int set(struct beamhil_player *player, uint16_t first, const uint8_t *data, uint32_t count)
{
    const struct beamhil_hardware *hardware = &player->config->hardware;
    uint32_t bytes = beamhil_channel_bytes(hardware), channels = count / bytes;

    if (count % bytes) {
        return BEAMHIL_E_REQUEST;
    }
    if (first + channels > hardware->channels ||
        !beamhil_codes_fit(hardware, data, (uint16_t)channels)) {
        return BEAMHIL_E_RANGE;
    }
    if (first > player->staged) {
        return BEAMHIL_E_STATE;
    }
    player->codes_known = false;
    player->beam = BEAMHIL_NO_BEAM;
    player->staged = (uint16_t)(first + channels);
    beamhil_copy(player->config->codes + first * bytes, data, count);
    if (player->staged < hardware->channels) {
        return 0;
    }
    return beamhil_play(player, NULL, hardware->channels);
}

static int get(const struct beamhil_player *player, uint16_t first, uint8_t *results)
{
    const struct beamhil_hardware *hardware = &player->config->hardware;
    uint32_t offset = first * beamhil_channel_bytes(hardware);

    if (first >= hardware->channels) {
        return BEAMHIL_E_RANGE;
    }
    if (!player->codes_known) {
        return BEAMHIL_E_STATE;
    }
    uint32_t count = beamhil_code_bytes(hardware) - offset;
    count = count < BEAMHIL_CHUNK ? count : BEAMHIL_CHUNK;
    beamhil_copy(results, player->config->codes + offset, count);
    return (int)count;
}

static int steer(struct beamhil_player *player, const uint8_t *at, uint8_t member, uint8_t *results)
{
    const struct beamhil_query query = {
        beamhil_i16(at),     beamhil_i16(at + 2),  beamhil_i16(at + 4), beamhil_i16(at + 6),
        beamhil_u32(at + 8), beamhil_i16(at + 12), at[14] != 0,
    };
    int32_t beam = beamhil_steer_member(player, &query, member);

    return beam < 0 ? (int)beam : (int)(beamhil_put(results, (uint32_t)beam, 2) - results);
}

static uint8_t *spare_slot(const struct beamhil_link *link)
{
    uint8_t *first = link->config->slots;
    return link->player->image.data == first ? first + link->config->slot_size : first;
}

static int upload(struct beamhil_link *link, uint32_t offset, const uint8_t *data, uint32_t count)
{
    uint32_t size = link->config->slot_size;

    if (offset >= size || count > size - offset) {
        return BEAMHIL_E_SPACE;
    }
    beamhil_copy(spare_slot(link) + offset, data, count);
    return 0;
}

/* The CRC names the image that is meant. So a repeated COMMIT changes nothing, and one after a
 * lost upload cannot bring back an older table that is still in the spare slot. */
static int commit(struct beamhil_link *link, uint32_t crc)
{
    struct beamhil_player *player = link->player;
    uint32_t size = link->config->slot_size;
    struct beamhil_image image;

    if (player->image.beams && player->image.crc == crc) {
        return 0;
    }
    int error = size ? beamhil_image_open(&image, spare_slot(link), size) : BEAMHIL_E_SPACE;
    if (error) {
        return error;
    }
    return image.crc == crc ? beamhil_load(player, image.data, size) : BEAMHIL_E_CRC;
}

/* The number of bytes of results, or an error. Results overwrite the arguments. */
static int run(struct beamhil_link *link, uint8_t command, uint32_t count)
{
    const uint8_t *arguments = link->frame + REQUEST_HEAD;
    uint8_t *results = link->frame + REPLY_HEAD;

    if (command < INFO || command > MEMBER ||
        (command == SET || command == UPLOAD ? count <= argument_bytes[command]
                                             : count != argument_bytes[command])) {
        return BEAMHIL_E_REQUEST;
    }
    switch (command) {
    case SET:
        return set(link->player, beamhil_u16(arguments), arguments + 2, count - 2);
    case GET:
        return get(link->player, beamhil_u16(arguments), results);
    case SELECT:
        return beamhil_select(link->player, beamhil_u16(arguments));
    case STEER:
    case MEMBER:
        return steer(link->player, arguments,
                     command == MEMBER ? arguments[15] : BEAMHIL_DEFAULT_MEMBER, results);
    case CANCEL:
        return beamhil_cancel(link->player, beamhil_i16(arguments));
    case UPLOAD:
        return upload(link, beamhil_u32(arguments), arguments + 4, count - 4);
    case COMMIT:
        return commit(link, beamhil_u32(arguments));
    default:
        return info(link, results);
    }
}

static void send(struct beamhil_link *link, uint32_t length)
{
    const struct beamhil_link_config *config = link->config;

    beamhil_put(link->frame + length, beamhil_crc32(link->frame, length), CRC_BYTES);
    config->uart_write(config->context, END);
    for (uint32_t k = 0; k < length + CRC_BYTES; k++) {
        uint8_t byte = link->frame[k];
        if (byte == END || byte == ESC) {
            config->uart_write(config->context, ESC);
            byte = byte == END ? ESC_END : ESC_ESC;
        }
        config->uart_write(config->context, byte);
    }
    config->uart_write(config->context, END);
}

static void answer(struct beamhil_link *link)
{
    uint8_t *frame = link->frame;
    uint32_t length = link->length - (uint32_t)CRC_BYTES;

    /* A reply is never answered, so a line that echoes cannot start a loop. */
    if (link->length == SPOILT || link->length < REQUEST_HEAD + CRC_BYTES || link->escaped ||
        beamhil_crc32(frame, length) != beamhil_u32(frame + length) || frame[1] & REPLY) {
        return;
    }
    uint8_t command = frame[1];
    frame[1] |= REPLY;
    int result = run(link, command, length - REQUEST_HEAD);
    frame[2] = (uint8_t)(result < 0 ? -result : 0);
    send(link, REPLY_HEAD + (uint32_t)(result < 0 ? 0 : result));
}

int beamhil_link_init(struct beamhil_link *link, struct beamhil_player *player,
                      const struct beamhil_link_config *config)
{
    if (!config || !config->uart_write || (config->slot_size && !config->slots)) {
        return BEAMHIL_E_CONFIG;
    }
    link->config = config;
    link->player = player;
    link->length = 0;
    link->escaped = false;
    return 0;
}

void beamhil_link_feed(struct beamhil_link *link, uint8_t byte)
{
    if (byte == END) {
        answer(link);
        link->length = 0;
    } else if (link->length >= sizeof link->frame ||
               (link->escaped && byte != ESC_END && byte != ESC_ESC)) {
        link->length = SPOILT;
    } else if (link->escaped) {
        link->frame[link->length++] = byte == ESC_END ? END : ESC;
    } else if (byte != ESC) {
        link->frame[link->length++] = byte;
    }
    link->escaped = byte == ESC;
}
