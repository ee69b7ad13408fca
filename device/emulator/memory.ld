/* QEMU's micro:bit, with the RAM that emulator/encode gives it. QEMU loads the data itself. */
MEMORY {
    flash (rx) : ORIGIN = 0, LENGTH = 256K
    ram (rw) : ORIGIN = 0x20000000, LENGTH = 32K
}
SECTIONS {
    .text : {
        /* The first stack pointer, and where to start. */
        LONG(ORIGIN(ram) + LENGTH(ram))
        LONG(_start | 1)
        *(.text*) KEEP(*(.init)) KEEP(*(.fini)) *(.rodata*)
    } > flash
    .ARM.exidx : { *(.ARM.exidx*) } > flash
    .data : { *(.data*) } > ram
    .bss : {
        __bss_start__ = .;
        *(.bss*) *(COMMON)
        __bss_end__ = .;
    } > ram
    end = ALIGN(8);
    __end__ = end;
}
