/* The beamhil player: plays a table on a beamformer. C99, no heap, no floating point, no globals.
 *
 * Angles are in hundredths of a degree and temperatures in hundredths of a degree Celsius.
 * Functions return 0 or an index, or a negative beamhil_error. Only BEAMHIL_E_BUS can come after
 * a write to the hardware. Calls on one player must not interrupt each other.
 *
 * `beamhil firmware` writes this file again, with every other beamhil* file. Do not edit them.
 */
#ifndef BEAMHIL_H
#define BEAMHIL_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BEAMHIL_IMAGE_FORMAT 1
#define BEAMHIL_PROTOCOL 1

/* An angle or a temperature that is not stated. */
#define BEAMHIL_NONE INT16_MIN

enum beamhil_error {
    BEAMHIL_E_IMAGE = -1,    /* not an image, or a truncated or inconsistent one */
    BEAMHIL_E_FORMAT = -2,   /* an image of another format version */
    BEAMHIL_E_CRC = -3,      /* a damaged image */
    BEAMHIL_E_HARDWARE = -4, /* an image for another part or channel count */
    BEAMHIL_E_RANGE = -5,    /* an index, angle or code out of range */
    BEAMHIL_E_STATE = -6,    /* no table is loaded, no beam selected, or no codes set */
    BEAMHIL_E_NO_LOBE = -7,  /* the beam has no row for that angle */
    BEAMHIL_E_BUS = -8,      /* a port function failed, so the hardware's state is unknown */
    BEAMHIL_E_SPACE = -9,    /* an upload larger than its slot */
    BEAMHIL_E_REQUEST = -10, /* an unknown command, or one of the wrong length */
    BEAMHIL_E_CONFIG = -11,  /* an incomplete or impossible beamhil_config */
    BEAMHIL_E_MEMBER = -12   /* the table has no beam of that member of a monopulse set */
};

enum beamhil_part { BEAMHIL_OTHER = 0, BEAMHIL_ADAR1000_RX = 1, BEAMHIL_ADAR1000_TX = 2 };

/* What an image and a board must agree on. */
struct beamhil_hardware {
    uint8_t part;
    uint16_t channels;
    uint16_t top_gain_code;
    uint16_t top_phase_code;
};

/* The bytes of one channel's packed codes: one for each code, or two if it can exceed 255. */
#define BEAMHIL_CHANNEL_BYTES(top_gain_code, top_phase_code) \
    (2u + ((top_gain_code) > 255) + ((top_phase_code) > 255))

/* ---- Images: look-ups that touch no hardware ---- */

/* A checked image. Its bytes are not copied, so they must stay in place and unchanged. */
struct beamhil_image {
    const uint8_t *data;
    uint32_t crc;
    uint16_t beams;
    struct beamhil_hardware hardware;
};

struct beamhil_query {
    int16_t azimuth;
    int16_t elevation;
    int16_t reject_azimuth; /* where a notch is wanted, or BEAMHIL_NONE */
    int16_t reject_elevation;
    uint32_t frequency_khz; /* 0 for the design frequency */
    int16_t temperature;    /* or BEAMHIL_NONE, which stands for 25 C */
    bool edge;              /* true for a beam whose sidelobes beamhil_cancel can remove */
};

/* A query by azimuth alone, to which other fields can be added. */
#define BEAMHIL_QUERY(azimuth) {(azimuth), 0, BEAMHIL_NONE, 0, 0, BEAMHIL_NONE, false}

/* Check an image's format, length, CRC and every code. `size` may exceed the image's own.
 * On failure, `image` is unchanged. */
int beamhil_image_open(struct beamhil_image *image, const uint8_t *data, uint32_t size);

/* The index of the best beam: the nearest frequency bank and temperature bank, then the nearest
 * steering direction on the sphere, then the nearest notch. Of beams that tie, one that states a
 * temperature suits a query that does, and then the lowest index wins. A beam with no
 * temperature belongs to every temperature bank.
 *
 * It is a sum beam if the table has any. But a query that rejects its own direction, and is not
 * all zeros, also finds beams that have a null where they are steered. */
int32_t beamhil_find(const struct beamhil_image *image, const struct beamhil_query *query);

/* The members of a monopulse set. Any beam that is not a difference beam is a sum beam. */
enum beamhil_member {
    BEAMHIL_SUM = 0,
    BEAMHIL_AZIMUTH_DIFFERENCE = 1,
    BEAMHIL_ELEVATION_DIFFERENCE = 2,
    BEAMHIL_DEFAULT_MEMBER = 3 /* whichever beamhil_find takes */
};

/* The best beam of one member. Another member never stands in for it. */
int32_t beamhil_find_member(const struct beamhil_image *image, const struct beamhil_query *query,
                            uint8_t member);

/* The sidelobe of an edge beam that holds an interferer. */
struct beamhil_lobe {
    int16_t number; /* its row, from 1 at the main lobe; negative for the mirror lobe */
    int16_t from;
    int16_t to;
    uint16_t channel[2];
    const uint8_t *codes; /* packed, for those two channels */
};

int beamhil_find_lobe(const struct beamhil_image *image, uint16_t beam, int16_t azimuth,
                      struct beamhil_lobe *lobe);

/* ---- The player ---- */

/* The board. Port functions return 0, or anything else for a failure. */
struct beamhil_config {
    struct beamhil_hardware hardware;
    void *context;

    /* ADAR1000 only. Send three bytes, MSB first in SPI mode 0, with chip select `select` low.
     * The player writes gain, phase and latch registers, and no others. */
    int (*spi_write)(void *context, uint16_t select, const uint8_t frame[3]);

    /* Each element's board channel: on ADAR1000s, 16 * select + 4 * chip address + channel. NULL
     * means 0, 1, 2 and so on. */
    const uint16_t *channel_map;
    /* Send each phase code negated, as board.mirror_phase does on the bench. */
    bool mirror_phase;

    /* Other parts only. Take one board channel's codes; then make all that were taken live. */
    int (*write_channel)(void *context, uint16_t channel, uint16_t gain_code, uint16_t phase_code);
    int (*latch)(void *context);

    /* Room for the codes in use: channels * BEAMHIL_CHANNEL_BYTES bytes. */
    uint8_t *codes;
};

/* The fields of this and of beamhil_link belong to the player. `image` may be read. */
struct beamhil_player {
    const struct beamhil_config *config;
    struct beamhil_image image;
    uint16_t beam;
    uint16_t staged;
    bool codes_known;
};

/* Start with no table. Nothing is written to the hardware. `config` must outlive the player. */
int beamhil_init(struct beamhil_player *player, const struct beamhil_config *config);

/* Use an image from here on. If it is refused, the previous one stays in use. */
int beamhil_load(struct beamhil_player *player, const uint8_t *data, uint32_t size);

/* Write a beam's codes to every channel, and latch. */
int beamhil_select(struct beamhil_player *player, uint16_t beam);

/* Select the beam that beamhil_find gives, and return its index. */
int32_t beamhil_steer(struct beamhil_player *player, const struct beamhil_query *query);

/* Select the beam that beamhil_find_member gives, and return its index. */
int32_t beamhil_steer_member(struct beamhil_player *player, const struct beamhil_query *query,
                             uint8_t member);

/* Cancel the selected beam's sidelobe that holds `azimuth`: write the two edge channels, and
 * latch. Selecting the beam again undoes it. */
int beamhil_cancel(struct beamhil_player *player, int16_t azimuth);

/* Write one gain code and one phase code per channel, and latch. */
int beamhil_set(struct beamhil_player *player, const uint16_t *gain_codes,
                const uint16_t *phase_codes);

/* The codes that were last latched in a channel. They come from memory, not from the part. */
int beamhil_get(const struct beamhil_player *player, uint16_t channel, uint16_t *gain_code,
                uint16_t *phase_code);

/* ---- The bus of a chip that has a part file ---- */

/* One word. Send its `size` bytes, each MSB first; or, with a port that sends any number of bits,
 * pass over `skip` bits and send `bits`. The chip's bit order is already applied. */
struct beamhil_frame {
    const uint8_t *bytes;
    uint32_t size;
    uint32_t bits;
    uint8_t skip;
    uint16_t select;
    uint8_t spi_mode;
    /* False: the select is low while the word is sent. True: it is a latch enable that rests low,
     * and pulses high after the word. */
    bool pulse;
};

/* What beamhil_words.h is made of. A word is a constant, XOR a shifted value for each field. */
struct beamhil_field {
    uint32_t values; /* where the value for code 0 is */
    uint32_t shift;
    uint16_t element;
    bool is_phase;
};

struct beamhil_word {
    uint32_t constant, bits, first_field, fields, first_element;
    uint16_t elements, select;
    uint8_t skip, spi_mode;
    bool pulse;
};

struct beamhil_words {
    struct beamhil_hardware hardware;
    const uint16_t *channel_map; /* the wiring, which is already applied to the words */
    bool mirror_phase;
    uint32_t first_of_beam, first_safe, count; /* the start-up words come first */
    const struct beamhil_word *words;
    const struct beamhil_field *fields;
    const uint16_t *values, *elements;
    const uint8_t *constants;
};

/* Set the first five fields. In the beamhil_config, `context` is this bus, `write_channel` is
 * beamhil_bus_write_channel and `latch` is beamhil_bus_latch. */
struct beamhil_bus {
    const struct beamhil_config *config;
    const struct beamhil_words *words;
    int (*write)(void *context, const struct beamhil_frame *frame);
    void *context;
    uint8_t *buffer; /* BEAMHIL_WORD_BYTES bytes */

    uint16_t taken, channel[2];
    bool is_started;
};

/* Check that the words are for the config's hardware and wiring, and send the start-up words.
 * Until this has succeeded, playing a beam writes nothing and gives BEAMHIL_E_BUS. */
int beamhil_bus_start(struct beamhil_bus *bus);

/* Send the words that leave the chips safe. Start the bus again before the next beam. */
int beamhil_bus_stop(struct beamhil_bus *bus);

int beamhil_bus_write_channel(void *bus, uint16_t channel, uint16_t gain_code, uint16_t phase_code);
int beamhil_bus_latch(void *bus);

/* ---- The serial protocol ----
 *
 * Frames are SLIP (RFC 1055): 0xC0 ends a frame, and within it 0xC0 and 0xDB are sent as 0xDB 0xDC
 * and 0xDB 0xDD. Send 0xC0 first too, to end any noise. Numbers are little-endian.
 *
 *   request: a tag u8 of your choice, command u8, arguments, zlib's CRC-32 of those
 *   reply:   the tag, command + 0x80, status u8 (0, or minus a beamhil_error), results, CRC-32
 *
 *   command   arguments                                  results
 *   1 INFO                                               protocol u8, part u8, channels u16,
 *                                                        top gain code u16, top phase code u16,
 *                                                        slot size u32, beams u16, image CRC u32,
 *                                                        channel map hash u32, mirror phase u8
 *   2 SET     first channel u16, packed codes
 *   3 GET     first channel u16                          packed codes
 *   4 SELECT  beam u16
 *   5 STEER   azimuth, elevation, reject azimuth and     beam u16
 *             elevation i16, kHz u32, temperature i16,
 *             edge u8, as in a beamhil_query
 *   6 CANCEL  the interferer's azimuth i16
 *   7 UPLOAD  offset u32, bytes of an image
 *   8 COMMIT  the image's CRC u32
 *   9 MEMBER  as STEER, then a beamhil_member u8         beam u16
 *
 * Packed codes are each channel's gain code and then its phase code: see BEAMHIL_CHANNEL_BYTES.
 * A message holds at most BEAMHIL_CHUNK bytes of codes or of an image. SET's pieces come in order
 * from channel 0, and reach the hardware with the last channel. An upload replaces the table at
 * COMMIT, once it has passed every check. Firmware that predates MEMBER answers it with status 10.
 *
 * The hash starts at 2166136261, and for each element's board channel becomes
 * (hash XOR channel) * 16777619, modulo 2^32.
 *
 * A damaged frame gets no reply and has no effect. Any request may be sent again, except that
 * a SET in several pieces starts over from channel 0.
 */

/* The most bytes of codes or of an image in one message. */
#define BEAMHIL_CHUNK 48

struct beamhil_link_config {
    void *context;
    void (*uart_write)(void *context, uint8_t byte);
    /* Two slots of RAM, end to end. An upload goes to the one that is not being played. */
    uint8_t *slots;
    uint32_t slot_size;
};

struct beamhil_link {
    const struct beamhil_link_config *config;
    struct beamhil_player *player;
    uint8_t length;
    bool escaped;
    uint8_t frame[2 + 4 + BEAMHIL_CHUNK + 4];
};

int beamhil_link_init(struct beamhil_link *link, struct beamhil_player *player,
                      const struct beamhil_link_config *config);

/* Take one received byte. The last byte of a sound request runs it and sends the reply. */
void beamhil_link_feed(struct beamhil_link *link, uint8_t byte);

#ifdef __cplusplus
}
#endif

#endif
