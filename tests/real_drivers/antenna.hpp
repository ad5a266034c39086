// What all stub radios share: the signal at their antenna, and a record of what the hardware did.
//
// They are set up by environment variables, which tests/real_drivers/__init__.py fills in:
//   STUB_LOG        gets one line for each change in the hardware's true state
//   STUB_RX         a cf32 file at the radio's sample rate, which is on the air in a loop ...
//   STUB_RX_HZ      ... around this frequency
//   STUB_NOISE      the antenna's noise in I and in Q, as a share of full scale at the reference gain
//   STUB_TX         gets all that is radiated, as cf32
//   STUB_UNPLUGGED  while this file exists, the radio is unplugged
#pragma once

#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <vector>

namespace stub {

using Sample = std::complex<float>;

inline std::string setting(const char *name, const char *fallback = "") {
    const char *value = std::getenv(name);
    return value ? value : fallback;
}

inline double now_s() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

inline bool is_unplugged() {
    static const std::string path = setting("STUB_UNPLUGGED");
    return access(path.c_str(), F_OK) == 0;
}

template <typename... Values> void note(const char *format, Values... values) {
    static FILE *file = std::fopen(setting("STUB_LOG", "/dev/null").c_str(), "a");
    char line[200];
    std::snprintf(line, sizeof line, format, values...);
    std::fprintf(file, "%s\n", line);
    std::fflush(file);
}

inline void radiate(const std::vector<Sample> &samples) {
    static FILE *file = std::fopen(setting("STUB_TX", "/dev/null").c_str(), "ab");
    std::fwrite(samples.data(), sizeof(Sample), samples.size(), file);
    std::fflush(file);
}

class Antenna {
public:
    static constexpr double REFERENCE_GAIN_DB = 40;  // at which STUB_RX and STUB_NOISE have their own size

    Antenna() {
        if (FILE *file = std::fopen(setting("STUB_RX").c_str(), "rb")) {
            for (Sample sample; std::fread(&sample, sizeof sample, 1, file);) signal_.push_back(sample);
            std::fclose(file);
        }
    }

    // The next samples at the converter, clipped to its full scale of 1. It adds noise of its own.
    std::vector<Sample> receive(size_t count, double center_hz, double rate, double gain_db, float own_noise) {
        const double offset_hz = signal_hz_ - center_hz;
        const bool is_in_band = !signal_.empty() && std::abs(offset_hz) < rate / 2;
        const float gain = std::pow(10, (gain_db - REFERENCE_GAIN_DB) / 20);
        const float noise_size = std::hypot(gain * antenna_noise_, own_noise);
        const std::complex<double> step = std::polar(1.0, 2 * M_PI * offset_hz / rate);
        std::vector<Sample> samples(count);
        phase_ /= std::abs(phase_);
        for (Sample &sample : samples) {
            if (is_in_band) {
                sample = gain * signal_[position_++ % signal_.size()] * Sample(phase_);
                phase_ *= step;
            }
            sample = {std::clamp(sample.real() + noise_size * noise(), -1.f, 1.f),
                      std::clamp(sample.imag() + noise_size * noise(), -1.f, 1.f)};
        }
        return samples;
    }

private:
    // Nearly Gaussian, with a deviation of 1: the sum of the four bytes of a xorshift generator.
    float noise() {
        seed_ ^= seed_ << 13, seed_ ^= seed_ >> 17, seed_ ^= seed_ << 5;
        const int sum = (seed_ & 255) + (seed_ >> 8 & 255) + (seed_ >> 16 & 255) + (seed_ >> 24);
        return (sum - 510) / 147.8f;
    }

    const double signal_hz_ = std::stod(setting("STUB_RX_HZ", "0"));
    const float antenna_noise_ = std::stof(setting("STUB_NOISE", "0.03"));
    std::vector<Sample> signal_;
    size_t position_ = 0;
    std::complex<double> phase_ = 1;
    uint32_t seed_ = 1;
};

}  // namespace stub
