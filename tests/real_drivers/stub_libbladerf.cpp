// Stands in for libbladeRF, with a bladeRF 2.0 behind it, so that the real SoapyBladeRF runs with no hardware.
//
// A burst reaches the antenna LATENCY_S after it is begun, which the radio's clock does not show. Disabling the
// transmitter throws away whatever has not reached the antenna. The true latency has not been measured.

#include <libbladeRF.h>

#include <cstring>
#include <mutex>

#include "antenna.hpp"

namespace {

using namespace stub;

constexpr double LATENCY_S = 0.02, FULL_SCALE = 2048;
constexpr bladerf_range RATES{520'834, 61'440'000, 2, 1}, FREQUENCIES{70'000'000, 6'000'000'000, 2, 1};
constexpr bladerf_range BANDWIDTHS{200'000, 56'000'000, 1, 1}, RX_GAINS{-16, 60, 1, 1}, TX_GAINS{-23'750, 66'000, 250, 0.001f};

struct Side {
    uint64_t rate = 1'000'000, frequency_hz = 0;
    unsigned bandwidth_hz = 0, queue_samples = 0;
    int gain_db = 0;
} sides[2];
Side &side(int channel) { return sides[BLADERF_CHANNEL_IS_TX(channel) ? 1 : 0]; }
Side &rx = side(BLADERF_CHANNEL_RX(0)), &tx = side(BLADERF_CHANNEL_TX(0));

bladerf_gain_mode gain_mode = BLADERF_GAIN_DEFAULT;  // automatic
const double opened_s = now_s();
uint64_t clock_at(const Side &side) { return uint64_t((now_s() - opened_s) * side.rate); }

Antenna antenna;
uint64_t next_rx_sample;

std::mutex burst_mutex;
std::vector<Sample> burst;
double burst_start_s;  // at the antenna

void wait_until(double time_s) {
    if (time_s > now_s()) usleep(useconds_t((time_s - now_s()) * 1e6));
}

template <typename Value> int answer(Value *place, Value value) {
    if (place) *place = value;
    return is_unplugged() ? BLADERF_ERR_IO : 0;
}

}  // namespace

extern "C" {

// Finding and opening the radio.

void bladerf_init_devinfo(bladerf_devinfo *info) { *info = {}; }
int bladerf_get_devinfo_from_str(const char *, bladerf_devinfo *info) { return *info = {}, 0; }
bool bladerf_devinfo_matches(const bladerf_devinfo *, const bladerf_devinfo *) { return true; }
const char *bladerf_backend_str(bladerf_backend) { return "libusb"; }

int bladerf_get_device_list(bladerf_devinfo **list) {
    if (is_unplugged()) return BLADERF_ERR_NODEV;
    *list = new bladerf_devinfo{};
    std::memset((*list)->serial, '0', BLADERF_SERIAL_LENGTH - 1);
    return 1;
}

void bladerf_free_device_list(bladerf_devinfo *list) { delete list; }
int bladerf_open_with_devinfo(bladerf **device, bladerf_devinfo *) { return answer(device, reinterpret_cast<bladerf *>(sides)); }
void bladerf_close(bladerf *) { note("%s", "closed"); }
const char *bladerf_get_board_name(bladerf *) { return "bladerf2"; }
size_t bladerf_get_channel_count(bladerf *, bladerf_direction) { return 2; }
int bladerf_get_serial_struct(bladerf *, bladerf_serial *serial) { return answer(serial, bladerf_serial{}); }
int bladerf_get_loopback_modes(bladerf *, const bladerf_loopback_modes **) { return 0; }
int bladerf_config_gpio_read(bladerf *, uint32_t *bits) { return answer(bits, 0u); }
int bladerf_config_gpio_write(bladerf *, uint32_t) { return 0; }  // the driver resets the clock with these

// Settings.

int bladerf_get_sample_rate_range(bladerf *, bladerf_channel, const bladerf_range **range) { return answer(range, &RATES); }
int bladerf_get_frequency_range(bladerf *, bladerf_channel, const bladerf_range **range) { return answer(range, &FREQUENCIES); }
int bladerf_get_bandwidth_range(bladerf *, bladerf_channel, const bladerf_range **range) { return answer(range, &BANDWIDTHS); }
int bladerf_get_gain_range(bladerf *, bladerf_channel channel, const bladerf_range **range) {
    return answer(range, BLADERF_CHANNEL_IS_TX(channel) ? &TX_GAINS : &RX_GAINS);
}

int bladerf_set_rational_sample_rate(bladerf *, bladerf_channel, bladerf_rational_rate *rate, bladerf_rational_rate *actual) {
    if (int64_t(rate->integer) < RATES.min || int64_t(rate->integer) > RATES.max) return BLADERF_ERR_RANGE;
    rx.rate = tx.rate = rate->integer;  // both directions share one clock
    return answer(actual, *rate);
}
int bladerf_get_rational_sample_rate(bladerf *, bladerf_channel channel, bladerf_rational_rate *rate) {
    return answer(rate, {side(channel).rate, 0, 1});
}
int bladerf_set_frequency(bladerf *, bladerf_channel channel, bladerf_frequency hz) { return answer(&side(channel).frequency_hz, hz); }
int bladerf_get_frequency(bladerf *, bladerf_channel channel, bladerf_frequency *hz) { return answer(hz, side(channel).frequency_hz); }
int bladerf_set_bandwidth(bladerf *, bladerf_channel channel, bladerf_bandwidth hz, bladerf_bandwidth *actual) {
    return answer(actual, side(channel).bandwidth_hz = hz);
}
int bladerf_get_bandwidth(bladerf *, bladerf_channel channel, bladerf_bandwidth *hz) { return answer(hz, side(channel).bandwidth_hz); }
int bladerf_set_gain(bladerf *, bladerf_channel channel, bladerf_gain db) { return answer(&side(channel).gain_db, db); }
int bladerf_get_gain(bladerf *, bladerf_channel channel, bladerf_gain *db) { return answer(db, side(channel).gain_db); }
int bladerf_set_gain_mode(bladerf *, bladerf_channel, bladerf_gain_mode mode) { return answer(&gain_mode, mode); }
int bladerf_get_gain_mode(bladerf *, bladerf_channel, bladerf_gain_mode *mode) { return answer(mode, gain_mode); }

// Streams.

int bladerf_sync_config(bladerf *, bladerf_channel_layout layout, bladerf_format, unsigned buffers, unsigned size, unsigned, unsigned) {
    return answer(&(layout == BLADERF_TX_X1 ? tx : rx).queue_samples, buffers * size);
}

int bladerf_get_timestamp(bladerf *, bladerf_direction direction, bladerf_timestamp *time) {
    return answer(time, clock_at(direction == BLADERF_TX ? tx : rx));
}

int bladerf_enable_module(bladerf *, bladerf_channel channel, bool is_enabled) {
    if (!BLADERF_CHANNEL_IS_TX(channel)) {
        next_rx_sample = clock_at(rx);
        if (is_enabled)
            note("receiving at %lu Hz, gain %d dB, AGC %s", rx.frequency_hz, rx.gain_db, gain_mode == BLADERF_GAIN_MGC ? "off" : "on");
    } else if (is_enabled) {
        note("transmitting at %lu Hz, gain %d dB", tx.frequency_hz, tx.gain_db);
    } else {
        std::lock_guard hold(burst_mutex);
        burst.resize(size_t(std::clamp<double>((now_s() - burst_start_s) * tx.rate, 0, burst.size())));
        radiate(burst), burst.clear();
        note("%s", "transmitter off");
    }
    return is_unplugged() ? BLADERF_ERR_IO : 0;
}

int bladerf_sync_rx(bladerf *, void *buffer, unsigned count, bladerf_metadata *metadata, unsigned) {
    if (is_unplugged()) return BLADERF_ERR_IO;
    wait_until(opened_s + double(next_rx_sample + count) / rx.rate);
    auto *levels = static_cast<int16_t *>(buffer);
    for (Sample sample : antenna.receive(count, rx.frequency_hz, rx.rate, rx.gain_db, 1 / FULL_SCALE)) {
        *levels++ = int16_t(std::lrint(sample.real() * (FULL_SCALE - 1)));
        *levels++ = int16_t(std::lrint(sample.imag() * (FULL_SCALE - 1)));
    }
    metadata->timestamp = next_rx_sample, metadata->actual_count = count, metadata->status = 0;
    next_rx_sample += count;
    return 0;
}

int bladerf_sync_tx(bladerf *, const void *buffer, unsigned count, bladerf_metadata *metadata, unsigned) {
    if (is_unplugged()) return BLADERF_ERR_IO;
    std::lock_guard hold(burst_mutex);
    if (metadata->flags & BLADERF_META_FLAG_TX_BURST_START) burst_start_s = now_s() + LATENCY_S;
    wait_until(burst_start_s + (double(burst.size() + count) - tx.queue_samples) / tx.rate);  // for room in the queue
    const auto *levels = static_cast<const int16_t *>(buffer);
    for (unsigned i = 0; i < count; ++i) burst.emplace_back(levels[2 * i] / FULL_SCALE, levels[2 * i + 1] / FULL_SCALE);
    metadata->status = 0;
    return 0;
}

// The driver is linked against these too. The label gives each its name without its declared parameters.
#define UNSUPPORTED(name)                                \
    int unsupported_##name() __asm__("bladerf_" #name); \
    int unsupported_##name() { return BLADERF_ERR_UNSUPPORTED; }

UNSUPPORTED(device_reset) UNSUPPORTED(erase_stored_fpga)
UNSUPPORTED(expansion_attach) UNSUPPORTED(expansion_get_attached) UNSUPPORTED(expansion_gpio_dir_masked_write)
UNSUPPORTED(expansion_gpio_dir_read) UNSUPPORTED(expansion_gpio_dir_write) UNSUPPORTED(expansion_gpio_masked_write)
UNSUPPORTED(expansion_gpio_read) UNSUPPORTED(expansion_gpio_write) UNSUPPORTED(flash_firmware) UNSUPPORTED(flash_fpga)
UNSUPPORTED(fpga_version) UNSUPPORTED(fw_version) UNSUPPORTED(get_correction) UNSUPPORTED(get_fpga_size)
UNSUPPORTED(get_gain_stage) UNSUPPORTED(get_gain_stage_range) UNSUPPORTED(get_gain_stages) UNSUPPORTED(get_loopback)
UNSUPPORTED(get_rfic_register) UNSUPPORTED(get_rfic_rssi) UNSUPPORTED(get_rfic_temperature)
UNSUPPORTED(is_loopback_mode_supported) UNSUPPORTED(jump_to_bootloader) UNSUPPORTED(lms_read) UNSUPPORTED(lms_write)
UNSUPPORTED(load_fpga) UNSUPPORTED(set_correction) UNSUPPORTED(set_gain_stage) UNSUPPORTED(set_loopback)
UNSUPPORTED(set_lpf_mode) UNSUPPORTED(set_rfic_register) UNSUPPORTED(set_sampling) UNSUPPORTED(xb200_get_path)
UNSUPPORTED(xb200_set_filterbank) UNSUPPORTED(xb200_set_path)

}  // extern "C"
