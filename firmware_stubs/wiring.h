/* How the ADAR1000s are wired. This file is yours: `beamhil firmware` only sets the lines below,
 * when it is given --channel-map or --mirror-phase. */

/* Each element's 16 * chip select + 4 * chip address + channel. Absent: in order. */
/* #define CHANNEL_MAP 0, 1, 2, 3, 4, 5, 6, 7 */

/* For a table from a project with board.mirror_phase = true. */
/* #define MIRROR_PHASE */
