CFLAGS = -O2 -Wall -Werror -fPIC -pthread -MMD

sum: main.o libsum.a
	$(CC) -pthread -o $@ main.o -L. -lsum -lm

libsum.a: sum.o
	$(AR) rcs $@ $^

-include *.d
