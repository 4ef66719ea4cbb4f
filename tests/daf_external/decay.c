/* Exponential decay, as a program that reads a namelist and a state, and that misbehaves on request.
 * Usage: decay MODE INPUT OUTPUT [NOTES]. Every process appends its id to the file NOTES. */
#define _XOPEN_SOURCE 700
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static double entry(const char *pattern) {
    char line[200];
    double value = 0;
    FILE *file = fopen("input.nml", "r");
    while (fgets(line, sizeof line, file) && sscanf(line, pattern, &value) != 1) {}
    fclose(file);
    return value;
}

/* Returns how many ids the file then holds. */
static int note(const char *path, pid_t id) {
    int lines = 0, c;
    FILE *file = fopen(path, "a+");
    fprintf(file, "%d\n", (int)id);
    rewind(file);
    while ((c = fgetc(file)) != EOF) lines += c == '\n';
    fclose(file);
    return lines;
}

/* One child stays in our process group. Another starts a session, and has a child that does so too. */
static void breed(const char *notes) {
    int ready[2];
    char byte;
    if (pipe(ready)) exit(9);
    for (int daemon = 0; daemon < 2; daemon++) {
        if (fork()) continue;
#ifdef __linux__
        if (daemon && setsid() && !fork()) setsid();
#endif
        note(notes, getpid());
        close(ready[1]);
        sleep(100);
        _exit(0);
    }
    close(ready[1]);
    if (read(ready[0], &byte, 1)) exit(9);
}

int main(int count, char **words) {
    const char *mode = words[1];
    double values[100], rate = entry(" rate = %lf"), span = entry(" span = %lf");
    int size = 0, hang = !strcmp(mode, "hang"), calls;

    if (hang) signal(SIGTERM, SIG_IGN);
    if (hang || !strcmp(mode, "breed")) breed(words[4]);
    calls = count > 4 ? note(words[4], getpid()) : 0;
    if (hang) sleep(100);
    if (!strcmp(mode, "crash")) raise(SIGKILL);
    if (!strcmp(mode, "idle")) return 0;
    if (rate < 0 || (!strcmp(mode, "flaky") && calls < 3)) {
        fprintf(stderr, "the solver gave up\n");
        return 3;
    }

    FILE *file = fopen(words[2], "r");
    while (size < 100 && fscanf(file, "%lf", &values[size]) == 1) size++;
    fclose(file);
    if (!strcmp(mode, "nan")) rate = NAN;
    srand((unsigned)entry(" seed = %lf"));
    file = fopen(words[3], "w");
    for (int i = !strcmp(mode, "short"); i < size; i++)
        fprintf(file, "%.17g\n", values[i] * exp(-rate * span) + (strcmp(mode, "noisy") ? 0 : rand()));
    return fclose(file);
}
