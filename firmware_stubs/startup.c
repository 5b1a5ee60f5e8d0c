/* The least start-up code for a Cortex-M with no C library. Your vendor's can take its place.
 * This file is yours: `beamhil firmware` never replaces it. */
#include <stddef.h>
#include <stdint.h>

extern uint8_t data_load[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

int main(void);
void reset(void);
void *memcpy(void *to, const void *from, size_t count);
void *memset(void *to, int value, size_t count);

/* A C compiler may call these two even where the source does not. */
void *memcpy(void *to, const void *from, size_t count)
{
    while (count--) {
        ((volatile uint8_t *)to)[count] = ((const uint8_t *)from)[count];
    }
    return to;
}

void *memset(void *to, int value, size_t count)
{
    while (count--) {
        ((volatile uint8_t *)to)[count] = (uint8_t)value;
    }
    return to;
}

static void halt(void)
{
    for (;;) {
    }
}

void reset(void)
{
    memcpy(data_start, data_load, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(bss_start, 0, (uintptr_t)bss_end - (uintptr_t)bss_start);
    main();
    halt();
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors = {stack_top, reset, halt, halt};
