/* The micro:bit's memory, which the other boards have too, at the addresses that the build gives.
 * A replay is given more RAM, for its slot of saved bytes. */
MEMORY
{
    FLASH (rx) : ORIGIN = flash_origin, LENGTH = 256K
    RAM (rw) : ORIGIN = ram_origin, LENGTH = DEFINED(ram_bytes) ? ram_bytes : 16K
}

ENTRY(reset_handler)

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) *(.srodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .data : ALIGN(4) { data_start = .; *(.data*) *(.sdata*) . = ALIGN(4); data_end = .; } > RAM AT > FLASH
    .bss (NOLOAD) : ALIGN(4) { bss_start = .; *(.sbss*) *(.bss*) *(COMMON) . = ALIGN(4); bss_end = .; } > RAM
    data_load = LOADADDR(.data);
    stack_top = ORIGIN(RAM) + LENGTH(RAM);
    ASSERT(bss_end + 2K <= stack_top, "the state leaves under 2 KB of the board's RAM for the stack")
}
