// The radios behind stub_libusb.cpp, each as far as its library talks to it.
#pragma once

#include <cstring>

#include "antenna.hpp"

namespace stub {

struct Request {  // one USB control transfer
    bool is_read;
    uint8_t code;
    uint16_t value, index;
    uint8_t *data;  // zeroed, for a read
    uint16_t length;
};

struct UsbRadio {
    uint16_t vendor_id, product_id;
    std::string manufacturer, product, serial;
    double rate = 2e6, center_hz = 0, gain_db = 0;
    bool has_bias = false;

    virtual ~UsbRadio() = default;
    virtual void control(const Request &request) = 0;
    virtual uint8_t to_byte(float level) const { return uint8_t(std::lrint(127 * level)); }

    // Fills a bulk transfer with pairs of bytes.
    void receive(uint8_t *bytes, size_t length) {
        char state[100];
        std::snprintf(state, sizeof state, "receiving at %.0f Hz, gain %.0f dB, bias tee %s", center_hz, gain_db,
                      has_bias ? "on" : "off");
        if (noted_state != state) note("%s", (noted_state = state).c_str());
        for (Sample sample : antenna.receive(length / 2, center_hz, rate, gain_db, 0.5f / 127)) {
            *bytes++ = to_byte(sample.real());
            *bytes++ = to_byte(sample.imag());
        }
    }

    void transmit(const uint8_t *bytes, size_t length) {
        std::vector<Sample> samples(length / 2);
        for (Sample &sample : samples) sample = Sample(int8_t(bytes[0]), int8_t(bytes[1])) / 127.f, bytes += 2;
        radiate(samples);
    }

    Antenna antenna;
    std::string noted_state;
};

// An RTL2832U with an R820T tuner, or with the R828D of a Blog V4. Its state follows from its registers alone.
class RtlSdr : public UsbRadio {
public:
    explicit RtlSdr(bool is_v4) : is_v4_(is_v4) {
        vendor_id = 0x0bda, product_id = 0x2838, serial = "00000001";
        manufacturer = is_v4 ? "RTLSDRBlog" : "Realtek";
        product = is_v4 ? "Blog V4" : "RTL2838UHIDIR";
    }

    uint8_t to_byte(float level) const override { return uint8_t(std::lrint(127.5 + 127.49 * level)); }

    void control(const Request &request) override {
        const int block = request.index >> 8;
        if (block == DEMODULATOR && (request.value & 255) == 0x20 && !request.is_read) {
            const int address = request.value >> 8;
            std::memcpy(&demodulator_[request.index & 15][address], request.data,
                        std::min<int>(request.length, 256 - address));
        } else if (block == SYSTEM && request.value == GPIO_OUTPUT) {
            request.is_read ? request.data[0] = gpio_ : gpio_ = request.data[0];
        } else if (block == I2C && request.value == (is_v4_ ? R828D_ADDRESS : R820T_ADDRESS)) {
            request.is_read ? read_tuner(request) : write_tuner(request);
        }
        update();
    }

private:
    enum { DEMODULATOR = 0, SYSTEM = 2, I2C = 6, GPIO_OUTPUT = 0x3001, R820T_ADDRESS = 0x34, R828D_ADDRESS = 0x74 };
    static constexpr double CRYSTAL_HZ = 28.8e6, UNIT = 1 << 22;  // the demodulator's ratios have 22 bits

    void write_tuner(const Request &request) {  // the first byte is the first register
        for (int i = 1; i < request.length; ++i) tuner_[uint8_t(request.data[0] + i - 1)] = request.data[i];
    }

    void read_tuner(const Request &request) const {  // it sends each byte with its bits reversed
        request.data[0] = 0x69;                      // its identity
        if (request.length > 2) request.data[2] = is_locked() ? 0x02 : 0;
        if (request.length > 4) request.data[4] = is_v4_ ? 0x08 : 0x04;  // the oscillator needs no trimming
    }

    double oscillator_hz() const {
        const int whole = 4 * (tuner_[0x14] & 63) + (tuner_[0x14] >> 6) + 13;
        return 2 * CRYSTAL_HZ * (whole + (tuner_[0x16] << 8 | tuner_[0x15]) / 65536.0);
    }

    bool is_locked() const { return 1.7e9 < oscillator_hz() && oscillator_hz() < 3.7e9; }

    void update() {
        const uint8_t *page = demodulator_[1];
        unsigned ratio = page[0x9f] << 24 | page[0xa0] << 16 | page[0xa1] << 8 | page[0xa2];
        ratio |= (ratio & 0x08000000) << 1;
        if (ratio) rate = CRYSTAL_HZ * UNIT / ratio;
        int shift = (page[0x19] & 63) << 16 | page[0x1a] << 8 | page[0x1b];  // undoes the intermediate frequency
        if (shift >= UNIT / 2) shift -= UNIT;
        center_hz = is_locked() ? oscillator_hz() / (2 << (tuner_[0x10] >> 5)) + shift * CRYSTAL_HZ / UNIT : 0;
        gain_db = 1.75 * ((tuner_[5] & 15) + (tuner_[7] & 15));  // the steps of its LNA and its mixer, roughly
        has_bias = gpio_ & 1;
    }

    const bool is_v4_;
    uint8_t tuner_[256] = {}, demodulator_[16][256] = {}, gpio_ = 0;
};

// One oscillator and one amplifier serve both directions.
class HackRf : public UsbRadio {
public:
    HackRf() {
        vendor_id = 0x1d50, product_id = 0x6089, serial = std::string(32, '0');
        manufacturer = "Great Scott Gadgets", product = "HackRF One";
    }

    void control(const Request &request) override {
        uint32_t words[2] = {};
        if (!request.is_read) std::memcpy(words, request.data, std::min<size_t>(request.length, sizeof words));
        switch (request.code) {
        case SET_MODE:
            if (request.value == TRANSMIT)
                note("transmitting at %.0f Hz, gain %d dB", center_hz, tx_db_ + amplifier_db_);
            if (request.value == OFF) has_bias = false, noted_state.clear();  // as its firmware does
            break;
        case SET_RATE: rate = double(words[0]) / words[1]; break;
        case SET_FREQUENCY: center_hz = words[0] * 1e6 + words[1]; break;
        case SET_AMPLIFIER: amplifier_db_ = request.value ? 14 : 0; break;
        case SET_LNA: lna_db_ = request.index, request.data[0] = 1; break;
        case SET_VGA: vga_db_ = request.index, request.data[0] = 1; break;
        case SET_TX_VGA: tx_db_ = request.index, request.data[0] = 1; break;
        case READ_BOARD_ID: request.data[0] = 2; break;  // HackRF One
        case SET_BIAS: has_bias = request.value; break;
        }
        gain_db = amplifier_db_ + lna_db_ + vga_db_;
    }

private:
    enum { SET_MODE = 1, SET_RATE = 6, READ_BOARD_ID = 14, SET_FREQUENCY = 16, SET_AMPLIFIER = 17 };
    enum { SET_LNA = 19, SET_VGA = 20, SET_TX_VGA = 21, SET_BIAS = 23 };
    enum { OFF = 0, TRANSMIT = 2 };
    int amplifier_db_ = 0, lna_db_ = 0, vga_db_ = 0, tx_db_ = 0;
};

// An Airspy R2, only as far as opening it: it tells its two sample rates.
class Airspy : public UsbRadio {
public:
    Airspy() {
        vendor_id = 0x1d50, product_id = 0x60a1, serial = "AIRSPY SN:0000000000000001";
        manufacturer = "www.airspy.com", product = "AIRSPY";
    }

    void control(const Request &request) override {
        const uint32_t rates[] = {10'000'000, 2'500'000}, count = 2;
        if (request.code == GET_RATES)  // an index of 0 asks how many there are
            std::memcpy(request.data, request.index ? rates : &count, std::min<size_t>(request.length, sizeof rates));
    }

private:
    enum { GET_RATES = 25 };
};

}  // namespace stub
