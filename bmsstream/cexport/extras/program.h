/* A build that compiles every file of this folder has a `main` of its own, which takes the place of this one.
 * With a compiler that has no weak functions, leave this file out or define BMS_SOC_NO_PROGRAMS. */
#if defined(__GNUC__) && (defined(__ELF__) || defined(__APPLE__))
int main(int argc, char **argv) __attribute__((weak));
#endif
