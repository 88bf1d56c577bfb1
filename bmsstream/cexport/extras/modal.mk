# Written by `bmsstream export-c`. `make check` runs the test vectors on this computer.
# For a target: make libbms_modal.a CC=arm-none-eabi-gcc AR=arm-none-eabi-ar CFLAGS="-O2 -mcpu=..."
CFLAGS ?= -O2
STRICT = -std=c99 -Wall -Wextra -Werror -pedantic -Wconversion -Wdouble-promotion

.PHONY: all check clean

all: libbms_modal.a bms_modal_example

check: bms_modal_check
	./bms_modal_check bms_modal_vectors.csv

libbms_modal.a: bms_modal.o bms_modal_model.o
	$(AR) rcs $@ $^

bms_modal_check bms_modal_example: %: %.o libbms_modal.a
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -lm

%.o: %.c bms_modal.h bms_modal_model.h
	$(CC) $(STRICT) $(CPPFLAGS) $(CFLAGS) -c -o $@ $<

clean:
	rm -f bms_modal*.o libbms_modal.a bms_modal_check bms_modal_example
