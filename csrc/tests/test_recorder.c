/* The recorder's checks and its file's size. tests/readers reads what it writes. */
#include <string.h>

#include "../mhcv.h"
#include "check.h"

static long size_of(const char *path)
{
    FILE *file = fopen(path, "rb");
    fseek(file, 0, SEEK_END);
    const long size = ftell(file);
    fclose(file);
    return size;
}

int main(int argc, char **argv)
{
    char path[4096], law[4200];
    snprintf(path, sizeof path, "%s.npy", argc ? argv[0] : "recorder");
    snprintf(law, sizeof law, "%s.law", path);
    remove(path);
    const double cov[] = {1, 0, 0, 1}, x[] = {1, 2};
    const char *names[] = {"a", "it's\\\n", "a"};
    mhcv_record record = {2, 1, names, 0, cov, MHCV_MALA};
    mhcv_recorder *recorder, *second;
    CHECK(mhcv_recorder_open(&recorder, path, &record) == MHCV_ERROR_ARGUMENT, "a name twice");
    names[2] = "c";
    CHECK(mhcv_recorder_open(&recorder, path, &record) == MHCV_ERROR_NO_GRADIENT, "MALA");
    record.gradients = 1;
    CHECK(mhcv_recorder_open(&recorder, "no/such/folder", &record) == MHCV_ERROR_FILE, "no folder");
    CHECK(!recorder && mhcv_recorder_close(recorder) == MHCV_OK, "null");
    CHECK(mhcv_recorder_open(&recorder, path, &record) == MHCV_OK, "open");
    const long header = size_of(path);
    CHECK(header % 64 == 0, "a header of %ld bytes", header);
    CHECK(mhcv_recorder_push(recorder, x, 0, NULL, x, 0, x) == MHCV_ERROR_NO_GRADIENT, "none");
    CHECK(mhcv_recorder_push(recorder, x, 0, x, NULL, 0, x) == MHCV_ERROR_ARGUMENT, "no proposal");
    for (int n = 0; n < 5000; n++)
        CHECK(mhcv_recorder_push(recorder, x, 0, x, x, 0, x) == MHCV_OK, "step %d", n);
    CHECK(size_of(path) > header + 4000 * 72, "steps reach the file as they come");
    CHECK(mhcv_recorder_close(recorder) == MHCV_OK, "close");
    CHECK(mhcv_recorder_open(&second, path, &record) == MHCV_ERROR_FILE, "it exists");
    CHECK(size_of(path) == header + 5000 * 72, "%ld bytes", size_of(path));
    remove(path);
    remove(law);
    return check_status();
}
