/* A stand-in for librtlsdr: dongles that exist only in a memory-mapped file, which tests change as they run.
 * STAND_IN_RTLSDR names the file. bench.py holds the same layout and says what each field means. */
#include <complex.h>
#include <fcntl.h>
#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { DONGLES = 4, TONES = 16, HISTORY = 256, NORMALS = 1 << 16, GAINS = 29 };
static const int gains[GAINS] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157, 166, 197, 207, 229, 254,
                                 280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496};
static const double reference_gain_db = 29.7, automatic_gain_db = 40.2;

struct dongle {
    char maker[64], product[64], serial[64];
    int64_t plugged, plug_count, tuner, open_error;
    int64_t owner, opens, center_hz, rate_hz, gain_tenths, manual_gain, ppm, bias_tee, streaming;
};

struct bench {
    double noise_dbfs, droop, crystal_ppm, stale_s, transient_s, unlocked_above_hz, speed, dropped_s;
    int64_t paced, stalled, wedges, hung, short_reads, failing_tunes, has_counter, tone_count;
    double tone_hz[TONES], tone_dbfs[TONES];
    char recording[1024];
    struct dongle dongles[DONGLES];
};

/* What the converter is fed from `since_s` on. */
struct setting { double since_s, tuned_s, center_hz, gain_db; int counting; };

struct device {
    volatile struct bench *bench;
    volatile struct dongle *dongle;
    int64_t plug_count, wedges;
    pthread_mutex_t lock;
    struct setting history[HISTORY];
    unsigned changes;
    volatile int running, cancelled;
    int counting;
    uint8_t counter, *recording;
    size_t recording_bytes, recording_at;
    uint64_t random;
    double phase[TONES + 1];
    float complex earlier[2];
};

static float normals[NORMALS];

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static void pause_until(double time_s, const struct device *d) {
    for (double left; !d->cancelled && (left = time_s - now()) > 0;) usleep(fmin(left, 0.02) * 1e6 + 1);
}

static struct bench *bench(void) {
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static char mapped_path[1024];
    static struct bench empty, *mapped = &empty;
    const char *path = getenv("STAND_IN_RTLSDR");
    if (!path) return &empty;
    pthread_mutex_lock(&lock);
    if (strcmp(path, mapped_path)) {
        int file = open(path, O_RDWR);
        mapped = file < 0 ? &empty : mmap(0, sizeof empty, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        close(file);
        strncpy(mapped_path, path, sizeof mapped_path - 1);
    }
    pthread_mutex_unlock(&lock);
    return mapped;
}

static struct dongle *plugged(uint32_t index) {
    for (struct dongle *dongle = bench()->dongles, *end = dongle + DONGLES; dongle < end; dongle++)
        if (dongle->plugged && index-- == 0) return dongle;
    return 0;
}

static int gone(const struct device *d) { return !d->dongle->plugged || d->dongle->plug_count != d->plug_count; }
static int silent(const struct device *d) { return d->bench->stalled || d->bench->hung || d->bench->wedges != d->wedges; }

/* Record the registers. The samples show them only `stale_s` later. */
static int changed(struct device *d, int retuned) {
    pthread_mutex_lock(&d->lock);
    struct setting last = d->history[d->changes % HISTORY];
    double since_s = now() + d->bench->stale_s;
    d->history[++d->changes % HISTORY] = (struct setting){
        since_s, retuned ? since_s : last.tuned_s,
        d->dongle->center_hz * (1 + (d->bench->crystal_ppm - d->dongle->ppm) * 1e-6),
        d->dongle->manual_gain ? d->dongle->gain_tenths / 10.0 : automatic_gain_db, d->counting};
    pthread_mutex_unlock(&d->lock);
    return 0;
}

static struct setting setting_at(struct device *d, double time_s) {
    pthread_mutex_lock(&d->lock);
    unsigned at = d->changes;
    while (d->bench->paced && at > 0 && d->changes - at < HISTORY - 1 && d->history[at % HISTORY].since_s > time_s) at--;
    struct setting found = d->history[at % HISTORY];
    pthread_mutex_unlock(&d->lock);
    return found;
}

static uint8_t quantise(float value) {
    value = value * 127.5f + 128;
    return value < 0 ? 0 : value > 255 ? 255 : (uint8_t)value;
}

static void synthesise(struct device *d, uint8_t *out, int samples, double time_s) {
    volatile struct bench *b = d->bench;
    struct setting set = setting_at(d, time_s);
    if (set.counting) {
        for (int i = 0; i < 2 * samples; i++) out[i] = d->counter++;
        return;
    }
    double rate = d->dongle->rate_hz, gain_db = set.gain_db - reference_gain_db;
    float complex iq[samples];
    float sigma = pow(10, (b->noise_dbfs + gain_db) / 20) / sqrt(2), droop = b->droop;
    for (int i = 0; i < samples; i++) {
        d->random ^= d->random << 13, d->random ^= d->random >> 7, d->random ^= d->random << 17;
        iq[i] = CMPLXF(sigma * normals[d->random >> 48], sigma * normals[(d->random >> 24) % NORMALS]);
    }
    int locked = !b->unlocked_above_hz || set.center_hz <= b->unlocked_above_hz, count = b->tone_count;
    int settling = b->paced && time_s < set.tuned_s + b->transient_s;
    for (int tone = locked ? 0 : count; tone < count + settling; tone++) {
        double offset_hz = tone < count ? b->tone_hz[tone] - set.center_hz : rate / 7;
        if (fabs(offset_hz) >= rate / 2) continue;
        double step = 2 * M_PI * offset_hz / rate, level_db = tone < count ? b->tone_dbfs[tone] + gain_db : -10;
        double complex value = pow(10, level_db / 20) * cexp(I * d->phase[tone]), turn = cexp(I * step);
        for (int i = 0; i < samples; i++, value *= turn) iq[i] += value;
        d->phase[tone] = fmod(d->phase[tone] + step * samples, 2 * M_PI);
    }
    for (int i = 0; i < samples; i++) {
        float complex value = (d->earlier[0] + droop * (d->earlier[1] + iq[i])) / (1 + 2 * droop);
        d->earlier[1] = d->earlier[0], d->earlier[0] = iq[i];
        out[2 * i] = quantise(crealf(value)), out[2 * i + 1] = quantise(cimagf(value));
    }
}

/* The samples that were taken from `time_s` on. */
static void fill(struct device *d, uint8_t *out, size_t bytes, double time_s) {
    for (size_t done = 0, part; done < bytes; done += part) {
        if (d->recording) {
            part = fmin(bytes - done, d->recording_bytes - d->recording_at);
            memcpy(out + done, d->recording + d->recording_at, part);
            d->recording_at = (d->recording_at + part) % d->recording_bytes;
        } else {
            part = fmin(bytes - done, 1024);
            synthesise(d, out + done, part / 2, time_s + done / 2.0 / d->dongle->rate_hz);
        }
    }
}

size_t stand_in_bench_bytes(void) { return sizeof(struct bench); }

uint32_t rtlsdr_get_device_count(void) {
    uint32_t count = 0;
    while (plugged(count)) count++;
    return count;
}

const char *rtlsdr_get_device_name(uint32_t index) { return plugged(index) ? "Generic RTL2832U OEM" : ""; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    struct dongle *dongle = plugged(index);
    if (!dongle) return -2;
    if (dongle->open_error == -3) return -3; /* Reading the strings needs the same permission as opening. */
    if (maker) strcpy(maker, dongle->maker);
    if (product) strcpy(product, dongle->product);
    if (serial) strcpy(serial, dongle->serial);
    return 0;
}

int rtlsdr_get_index_by_serial(const char *serial) {
    for (int index = 0; plugged(index); index++)
        if (!strcmp(plugged(index)->serial, serial)) return index;
    return plugged(0) ? -3 : -2;
}

int rtlsdr_open(struct device **opened, uint32_t index) {
    struct dongle *dongle = plugged(index);
    if (!dongle) return -1;
    if (dongle->open_error) return dongle->open_error;
    if (dongle->owner && kill(dongle->owner, 0) == 0) return -6;
    unsigned short seed[3] = {1, 2, 3};
    for (int i = normals[NORMALS - 1] ? NORMALS : 0; i < NORMALS; i += 2) {
        normals[i] = sqrt(-2 * log(1 - erand48(seed))) * cos(2 * M_PI * erand48(seed));
        normals[i + 1] = -normals[i];
    }
    struct device *d = *opened = calloc(1, sizeof *d);
    d->bench = bench(), d->dongle = dongle, d->plug_count = dongle->plug_count, d->wedges = d->bench->wedges;
    d->random = 0x9e3779b97f4a7c15u * ++dongle->opens;
    pthread_mutex_init(&d->lock, 0);
    dongle->owner = getpid(), dongle->rate_hz = 2048000;
    dongle->center_hz = dongle->gain_tenths = dongle->manual_gain = dongle->ppm = 0;
    int file = open(bench()->recording, O_RDONLY);
    if (file >= 0) {
        d->recording_bytes = lseek(file, 0, SEEK_END);
        d->recording = mmap(0, d->recording_bytes, PROT_READ, MAP_PRIVATE, file, 0);
        close(file);
    }
    return 0;
}

int rtlsdr_close(struct device *d) {
    while (d->running) usleep(1000); /* As the real one does: closing does not cancel. */
    if (!gone(d)) d->dongle->owner = 0;
    if (d->recording) munmap(d->recording, d->recording_bytes);
    memset(d, 0, sizeof *d); /* Any use after closing crashes. */
    free(d);
    return 0;
}

int rtlsdr_set_center_freq(struct device *d, uint32_t hertz) {
    if (gone(d)) return -4;
    if (d->bench->failing_tunes > 0) return d->bench->failing_tunes--, -9;
    d->dongle->center_hz = hertz;
    return changed(d, 1);
}

int rtlsdr_set_sample_rate(struct device *d, uint32_t rate) {
    if (gone(d)) return -4;
    if (rate <= 225000 || rate > 3200000 || (rate > 300000 && rate <= 900000)) return -22;
    d->dongle->rate_hz = rate;
    return 0;
}

int rtlsdr_set_freq_correction(struct device *d, int ppm) {
    if (gone(d)) return -4;
    if (ppm == d->dongle->ppm) return -2;
    d->dongle->ppm = ppm;
    return changed(d, 1);
}

/* An R82xx takes the first step that reaches the gain asked for. */
int rtlsdr_set_tuner_gain(struct device *d, int tenths) {
    if (gone(d)) return -4;
    int step = 0;
    while (step < GAINS - 1 && gains[step] < tenths) step++;
    d->dongle->gain_tenths = gains[step];
    return changed(d, 0);
}

int rtlsdr_set_tuner_gain_mode(struct device *d, int manual) { return gone(d) ? -4 : (d->dongle->manual_gain = manual, changed(d, 0)); }
int rtlsdr_set_testmode(struct device *d, int on) { return gone(d) ? -4 : (d->counting = on && d->bench->has_counter, changed(d, 0)); }
int rtlsdr_set_bias_tee(struct device *d, int on) { return gone(d) ? -4 : (d->dongle->bias_tee = on, 0); }
int rtlsdr_get_tuner_gains(struct device *d, int *out) { return out ? memcpy(out, gains, sizeof gains), GAINS : GAINS; }
uint32_t rtlsdr_get_center_freq(struct device *d) { return d->dongle->center_hz; }
uint32_t rtlsdr_get_sample_rate(struct device *d) { return d->dongle->rate_hz; }
int rtlsdr_get_freq_correction(struct device *d) { return d->dongle->ppm; }
int rtlsdr_get_tuner_gain(struct device *d) { return d->dongle->tuner == 5 ? d->dongle->gain_tenths : 0; } /* As pyrtlsdrlib does. */
int rtlsdr_get_tuner_type(struct device *d) { return d->dongle->tuner; }

/* Zero means locked. */
int rtlsdr_is_tuner_PLL_locked(struct device *d) {
    return d->bench->unlocked_above_hz && d->dongle->center_hz > d->bench->unlocked_above_hz;
}

/* Nothing is queued between synchronous reads. */
int rtlsdr_read_sync(struct device *d, void *out, int bytes, int *read) {
    while (silent(d) && !gone(d)) usleep(1000);
    if (gone(d)) return -4;
    double start_s = now();
    *read = d->bench->short_reads ? bytes / 4 * 2 : bytes;
    if (d->bench->paced) pause_until(start_s + *read / 2.0 / d->dongle->rate_hz, d);
    fill(d, out, *read, start_s);
    return 0;
}

int rtlsdr_read_async(struct device *d, void (*deliver)(uint8_t *, uint32_t, void *), void *context, uint32_t buffers, uint32_t bytes) {
    if (d->running) return -2;
    if (!buffers) buffers = 15;
    if (!bytes || bytes % 512) bytes = 262144;
    uint8_t *buffer = malloc(bytes);
    double taken_s = now(), dropped_s = d->bench->dropped_s;
    d->cancelled = 0, d->running = 1, d->dongle->streaming = 1;
    while (d->bench->hung || (!d->cancelled && !gone(d))) {
        if (silent(d)) {
            usleep(1000);
            taken_s = now();
            continue;
        }
        double byte_s = 0.5 / d->dongle->rate_hz / d->bench->speed, drop_s = d->bench->dropped_s - dropped_s;
        uint32_t length = d->bench->short_reads ? 2 * (1 + d->random % (bytes / 2 - 1)) : bytes;
        /* A late reader finds every buffer full, and what did not fit is lost. */
        taken_s = fmax(taken_s + drop_s, now() - buffers * bytes * byte_s), dropped_s += drop_s;
        if (d->bench->paced) pause_until(taken_s + length * byte_s, d);
        if (d->cancelled) continue;
        fill(d, buffer, length, taken_s);
        memset(buffer + length, 0xff, bytes - length);
        deliver(buffer, length, context);
        memset(buffer, 0xff, d->bench->paced ? length : 0); /* Whoever did not copy it sees full scale. */
        taken_s += length * byte_s;
    }
    free(buffer);
    int result = gone(d) ? -1 : (d->dongle->streaming = 0);
    d->running = 0;
    return result;
}

int rtlsdr_cancel_async(struct device *d) { return d->running && !d->cancelled ? (d->cancelled = 1, 0) : -2; }

#define ACCEPTED(name) int rtlsdr_##name(struct device *d) { return gone(d) ? -4 : 0; }
ACCEPTED(reset_buffer) ACCEPTED(set_agc_mode) ACCEPTED(set_direct_sampling) ACCEPTED(set_offset_tuning)
ACCEPTED(set_tuner_if_gain) ACCEPTED(set_tuner_bandwidth) ACCEPTED(set_xtal_freq) ACCEPTED(get_xtal_freq)
ACCEPTED(wait_async) ACCEPTED(set_gpio_output) ACCEPTED(set_gpio_input) ACCEPTED(set_gpio_bit)
ACCEPTED(get_gpio_bit) ACCEPTED(set_gpio_byte) ACCEPTED(get_gpio_byte) ACCEPTED(set_gpio_status)
ACCEPTED(set_dithering)
