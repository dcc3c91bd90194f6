/* What the firmware needs of QEMU's Cortex-M7 board, mps2-an500. Replace it with your own. */
#ifndef BOARD_H
#define BOARD_H

#include <stddef.h>
#include <stdint.h>

/* These use the emulator's standard input and output. Reading returns 0 at the end. */
int board_read(void *data, size_t size);
void board_write(const void *data, size_t size);

/* In steps of 40, if the emulator runs with -icount shift=0. It wraps around. */
uint32_t board_instructions(void);

/* The most bytes of stack that were used so far. */
uint32_t board_stack(void);

#endif
