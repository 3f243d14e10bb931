/* Adds the numbers from 1 to `last` in several threads. */
long sum_in_threads(int last);
