/* The recorder of mhcv.h. NumPy's format (NEP 1) is a line of Python that describes the fields, and
 * then the records. Its version 3 has that line in UTF-8. */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "../mhcv.h"

/* Most of a step's time is the system's copy, which is cheaper in large writes. So the steps that
 * are held back may grow from the first size to the second, up to this share of the file. */
#define RECORDER_LEAST (1 << 16)
#define RECORDER_BUFFER (1 << 19)
#define RECORDER_SHARE 8
/* The magic string, the version, and the length of the header. */
#define NPY_PREFIX 12
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
#define NPY_DOUBLE "'>f8'"
#else
#define NPY_DOUBLE "'<f8'"
#endif

struct mhcv_recorder {
    FILE *file;
    size_t dim, outputs, width, used, room; /* the last three in doubles */
    bool gradients, proposals, failed;
    long shape_at; /* where the header has the number of records */
    unsigned long long written;
    time_t flushed;
    double buffer[];
};

static void npy_begin(FILE *file)
{
    fwrite("\x93NUMPY\x03\0\0\0\0", 1, NPY_PREFIX, file);
    fputs("{'descr': [", file);
}

/* Ends a header for `count` records, and returns the place of that number. */
static long npy_end(FILE *file, size_t count)
{
    fputs("], 'fortran_order': False, 'shape': (", file);
    const long place = ftell(file), end = (place + 24 + 63) / 64 * 64;
    fprintf(file, "%20zu,)}%*s\n", count, (int)(end - place - 24), "");
    fseek(file, NPY_PREFIX - 4, SEEK_SET);
    for (int byte = 0; byte < 4; byte++)
        fputc((int)((end - NPY_PREFIX) >> 8 * byte & 0xff), file);
    fseek(file, 0, SEEK_END);
    return place;
}

/* A field of `count` numbers, each with a name of its own unless `names` is null. */
static void npy_field(FILE *file, const char *field, size_t count, const char *const *names)
{
    if (!names) {
        fprintf(file, "('%s', " NPY_DOUBLE ", (%zu,)), ", field, count);
        return;
    }
    fprintf(file, "('%s', [", field);
    for (size_t j = 0; j < count; j++) {
        fputs("('", file);
        for (const unsigned char *c = (const unsigned char *)names[j]; *c; c++)
            fprintf(file, *c < ' ' || *c == '\'' || *c == '\\' ? "\\x%02x" : "%c", *c);
        fputs("', " NPY_DOUBLE "), ", file);
    }
    fputs("]), ", file);
}

static bool recorder_accepts(const mhcv_record *record)
{
    const size_t most = (size_t)1 << 24;
    if (!record->dim || record->dim > most || record->outputs > most)
        return false;
    for (size_t j = 0; record->names && j < record->dim + record->outputs; j++) {
        if (!record->names[j] || !*record->names[j])
            return false;
        for (size_t i = 0; i < j; i++)
            if (!strcmp(record->names[i], record->names[j]))
                return false;
    }
    return record->kernel == MHCV_RWM || record->kernel == MHCV_MALA;
}

/* The rows of proposal_cov, in a field that is named for the kernel. */
static bool recorder_write_law(const char *path, const mhcv_record *record)
{
    char *name = malloc(strlen(path) + sizeof ".law");
    FILE *file = name ? fopen(strcat(strcpy(name, path), ".law"), "wb") : NULL;
    free(name);
    if (!file)
        return false;
    npy_begin(file);
    npy_field(file, record->kernel == MHCV_MALA ? "mala" : "rwm", record->dim, NULL);
    npy_end(file, record->dim);
    fwrite(record->proposal_cov, record->dim * sizeof(double), record->dim, file);
    const bool whole = !ferror(file);
    return fclose(file) == 0 && whole;
}

static void recorder_write_header(mhcv_recorder *self, const char *const *names)
{
    npy_begin(self->file);
    npy_field(self->file, "states", self->dim, names);
    fputs("('log_density', " NPY_DOUBLE "), ", self->file);
    if (self->gradients)
        npy_field(self->file, "gradients", self->dim, NULL);
    if (self->proposals) {
        npy_field(self->file, "proposals", self->dim, NULL);
        fputs("('log_ratio', " NPY_DOUBLE "), ", self->file);
    }
    if (self->outputs)
        npy_field(self->file, "values", self->outputs, names ? names + self->dim : NULL);
    self->shape_at = npy_end(self->file, 0);
}

mhcv_status mhcv_recorder_open(mhcv_recorder **recorder, const char *path,
                               const mhcv_record *record)
{
    if (recorder)
        *recorder = NULL;
    if (!recorder || !path || !record || !recorder_accepts(record))
        return MHCV_ERROR_ARGUMENT;
    const bool gradients = record->gradients != 0, proposals = record->proposal_cov != NULL;
    if (proposals && record->kernel == MHCV_MALA && !gradients)
        return MHCV_ERROR_NO_GRADIENT;
    const size_t dim = record->dim;
    const size_t width = dim + 1 + gradients * dim + proposals * (dim + 1) + record->outputs;
    const size_t room = width * (1 + RECORDER_BUFFER / sizeof(double) / width);
    mhcv_recorder *self = malloc(sizeof *self + room * sizeof(double));
    if (!self)
        return MHCV_ERROR_MEMORY;
    *self = (mhcv_recorder){.file = fopen(path, "wbx"), .dim = dim, .outputs = record->outputs,
                            .width = width, .room = room, .gradients = gradients,
                            .proposals = proposals};
    if (self->file) {
        recorder_write_header(self, record->names);
        if ((!proposals || recorder_write_law(path, record)) && !mhcv_recorder_flush(self)) {
            *recorder = self;
            return MHCV_OK;
        }
        fclose(self->file);
        remove(path);
    }
    free(self);
    return MHCV_ERROR_FILE;
}

/* Nothing follows a write that failed, since it may have left a part of a record. */
static mhcv_status recorder_drain(mhcv_recorder *self)
{
    self->failed = self->failed ||
                   fwrite(self->buffer, sizeof(double), self->used, self->file) != self->used ||
                   fflush(self->file) != 0;
    self->written += self->failed ? 0 : self->used / self->width;
    self->used = 0;
    self->flushed = time(NULL);
    return self->failed ? MHCV_ERROR_FILE : MHCV_OK;
}

static void recorder_add(mhcv_recorder *self, const double *numbers, size_t count)
{
    if (count)
        memcpy(self->buffer + self->used, numbers, count * sizeof *numbers);
    self->used += count;
}

mhcv_status mhcv_recorder_push(mhcv_recorder *self, const double *state, double log_density,
                               const double *gradient, const double *proposal, double log_ratio,
                               const double *values)
{
    if (!self || !state || (self->proposals && !proposal) || (self->outputs && !values))
        return MHCV_ERROR_ARGUMENT;
    if (self->gradients && !gradient)
        return MHCV_ERROR_NO_GRADIENT;
    recorder_add(self, state, self->dim);
    recorder_add(self, &log_density, 1);
    recorder_add(self, gradient, self->gradients * self->dim);
    recorder_add(self, proposal, self->proposals * self->dim);
    recorder_add(self, &log_ratio, self->proposals);
    recorder_add(self, values, self->outputs);
    const bool enough = self->used * sizeof(double) >= RECORDER_LEAST &&
                        self->used * RECORDER_SHARE >= self->written * self->width;
    const bool due =
        enough || self->used == self->room || self->failed || time(NULL) != self->flushed;
    return due ? recorder_drain(self) : MHCV_OK;
}

mhcv_status mhcv_recorder_flush(mhcv_recorder *self)
{
    if (!self)
        return MHCV_ERROR_ARGUMENT;
    self->failed = recorder_drain(self) || fseek(self->file, self->shape_at, SEEK_SET) ||
                   fprintf(self->file, "%20llu", self->written) < 0 ||
                   fseek(self->file, 0, SEEK_END) || ferror(self->file);
    return self->failed ? MHCV_ERROR_FILE : MHCV_OK;
}

mhcv_status mhcv_recorder_close(mhcv_recorder *self)
{
    if (!self)
        return MHCV_OK;
    const mhcv_status status = mhcv_recorder_flush(self);
    const bool closed = fclose(self->file) == 0;
    free(self);
    return closed ? status : MHCV_ERROR_FILE;
}
