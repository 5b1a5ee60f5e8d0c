/* What the serial protocol cannot reach: bad configurations, a failing bus, and exact buffers.
 * The table has 8 ADAR1000 channels, and its last beam is an edge beam at broadside. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "beamhil.h"
#include "beamhil_table.h"

struct bus {
    int writes, fail_at;
};

static int spi_write(void *context, uint16_t select, const uint8_t frame[3])
{
    struct bus *bus = context;
    (void)select, (void)frame;
    return ++bus->writes == bus->fail_at;
}

static void bad_configurations(const struct beamhil_config *good)
{
    static const uint16_t twice[8] = {0, 1, 2, 3, 4, 5, 6, 0};
    struct beamhil_config bad[5] = {*good, *good, *good, *good, *good};
    struct beamhil_player player;

    bad[0].spi_write = NULL;
    bad[1].codes = NULL;
    bad[2].channel_map = twice;
    bad[3].hardware.top_phase_code = 63;
    bad[4].hardware.part = BEAMHIL_OTHER;
    for (int k = 0; k < 5; k++) {
        assert(beamhil_init(&player, &bad[k]) == BEAMHIL_E_CONFIG);
    }
}

/* On the heap and of the exact size, so that the sanitizer sees a read past the end. */
static void cut_and_flipped_images(struct beamhil_player *player)
{
    for (uint32_t size = 1; size <= sizeof beamhil_table_image; size++) {
        uint8_t *copy = memcpy(malloc(size), beamhil_table_image, size);
        if (size < sizeof beamhil_table_image) {
            assert(beamhil_load(player, copy, size) == BEAMHIL_E_IMAGE);
        } else {
            for (uint32_t bit = 0; bit < 8 * size; bit++) {
                copy[bit / 8] ^= (uint8_t)(1 << bit % 8);
                assert(beamhil_load(player, copy, size) < 0);
                copy[bit / 8] ^= (uint8_t)(1 << bit % 8);
            }
        }
        free(copy);
    }
}

int main(void)
{
    uint8_t codes[16];
    uint16_t gains[8] = {255, 1, 2, 3, 4, 5, 6, 7}, phases[8] = {0, 1, 2, 3, 4, 5, 6, 128};
    uint16_t gain, phase, edge_beam = BEAMHIL_TABLE_BEAMS - 1;
    struct bus bus = {0, 0};
    struct beamhil_config config = {
        .hardware = {BEAMHIL_ADAR1000_RX, 8, 255, 127},
        .context = &bus,
        .spi_write = spi_write,
        .codes = codes,
    };
    struct beamhil_query query = BEAMHIL_QUERY(300);
    struct beamhil_player player;
    struct beamhil_lobe lobe;

    bad_configurations(&config);
    assert(beamhil_init(&player, &config) == 0);
    assert(beamhil_select(&player, 0) == BEAMHIL_E_STATE);
    assert(beamhil_steer(&player, &query) == BEAMHIL_E_STATE);
    assert(beamhil_load(&player, beamhil_table_image, sizeof beamhil_table_image) == 0);
    cut_and_flipped_images(&player);
    assert(beamhil_cancel(&player, 4000) == BEAMHIL_E_STATE);
    assert(beamhil_select(&player, BEAMHIL_TABLE_BEAMS) == BEAMHIL_E_RANGE);
    assert(beamhil_set(&player, gains, phases) == BEAMHIL_E_RANGE);
    assert(beamhil_get(&player, 0, &gain, &phase) == BEAMHIL_E_STATE);
    assert(beamhil_find_lobe(&player.image, edge_beam, -4000, &lobe) == 0);
    assert(lobe.number == -2 && lobe.from == -4859 && lobe.to == -3000 && lobe.channel[1] == 7);
    assert(beamhil_find_lobe(&player.image, edge_beam, 1000, &lobe) == BEAMHIL_E_NO_LOBE);
    assert(bus.writes == 0);

    phases[7] = 127;
    assert(beamhil_set(&player, gains, phases) == 0 && bus.writes == 8 * 3 + 2);
    assert(beamhil_get(&player, 7, &gain, &phase) == 0 && gain == 7 && phase == 127);
    assert(beamhil_get(&player, 8, &gain, &phase) == BEAMHIL_E_RANGE);

    for (int fail_at = 1; fail_at <= 8 * 3 + 2; fail_at++) {
        bus = (struct bus){0, fail_at};
        assert(beamhil_select(&player, edge_beam) == BEAMHIL_E_BUS && bus.writes == fail_at);
        assert(beamhil_get(&player, 0, &gain, &phase) == BEAMHIL_E_STATE);
        assert(beamhil_cancel(&player, 4000) == BEAMHIL_E_STATE);
    }
    query.edge = true;
    assert(beamhil_steer(&player, &query) == edge_beam && beamhil_cancel(&player, 4000) == 0);
    return 0;
}
