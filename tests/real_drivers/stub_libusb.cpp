// Stands in for libusb, with one radio behind it, so that the real librtlsdr, libhackrf and libairspy run
// with no hardware. It opens no device and no socket. STUB_RADIO is rtlsdr, rtlsdr-v4, hackrf or airspy.
//
// Bulk transfers complete one after another, at the pace of the sample rate. Of a transfer that is cancelled,
// only the part whose time had come is radiated.

#include <libusb-1.0/libusb.h>

#include <atomic>
#include <deque>
#include <mutex>
#include <set>

#include "usb_radios.hpp"

namespace {

using namespace stub;

UsbRadio *make_radio(const std::string &name) {
    if (name == "hackrf") return new HackRf;
    if (name == "airspy") return new Airspy;
    return new RtlSdr(name == "rtlsdr-v4");
}

UsbRadio &radio = *make_radio(setting("STUB_RADIO"));
template <typename Handle> Handle *handle() { return reinterpret_cast<Handle *>(&radio); }

std::recursive_mutex mutex;
std::deque<libusb_transfer *> pending;
std::set<libusb_transfer *> cancelled;
double first_began_s;  // when the first pending transfer began to move samples
std::atomic<bool> is_interrupted;

bool is_from_radio(const libusb_transfer *transfer) { return transfer->endpoint & LIBUSB_ENDPOINT_IN; }
double duration_s(const libusb_transfer *transfer) { return transfer->length / 2 / radio.rate; }

void forget(libusb_transfer *transfer) {
    pending.erase(std::remove(pending.begin(), pending.end(), transfer), pending.end());
    cancelled.erase(transfer);
}

libusb_transfer *take_finished_transfer() {
    std::lock_guard hold(mutex);
    if (pending.empty()) return nullptr;
    libusb_transfer *transfer = cancelled.empty() ? pending.front() : *cancelled.begin();
    if (!cancelled.empty()) {
        transfer->status = LIBUSB_TRANSFER_CANCELLED;
    } else if (is_unplugged()) {
        transfer->status = LIBUSB_TRANSFER_NO_DEVICE;
    } else if (now_s() >= first_began_s + duration_s(transfer)) {
        first_began_s += duration_s(transfer);
        if (is_from_radio(transfer)) radio.receive(transfer->buffer, transfer->length);
        else radio.transmit(transfer->buffer, transfer->length);
        transfer->status = LIBUSB_TRANSFER_COMPLETED;
        transfer->actual_length = transfer->length;
    } else {
        return nullptr;
    }
    forget(transfer);
    return transfer;
}

}  // namespace

extern "C" {

// Finding and opening the radio.

int libusb_init(libusb_context **context) {
    if (context) *context = handle<libusb_context>();
    return 0;
}

ssize_t libusb_get_device_list(libusb_context *, libusb_device ***list) {
    *list = new libusb_device *[2]{is_unplugged() ? nullptr : handle<libusb_device>()};
    return **list ? 1 : 0;
}

void libusb_free_device_list(libusb_device **list, int) { delete[] list; }

int libusb_get_device_descriptor(libusb_device *, libusb_device_descriptor *descriptor) {
    *descriptor = {};
    descriptor->idVendor = radio.vendor_id, descriptor->idProduct = radio.product_id;
    descriptor->bcdDevice = 0x0106;  // libhackrf reads its firmware's interface version here
    descriptor->iManufacturer = 1, descriptor->iProduct = 2, descriptor->iSerialNumber = 3;
    return 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *, uint8_t index, unsigned char *text, int size) {
    const std::string &wanted = index == 1 ? radio.manufacturer : index == 2 ? radio.product : radio.serial;
    return std::snprintf(reinterpret_cast<char *>(text), size, "%s", wanted.c_str());
}

int libusb_open(libusb_device *, libusb_device_handle **opened) {
    if (is_unplugged()) return LIBUSB_ERROR_NO_DEVICE;
    *opened = handle<libusb_device_handle>();
    return 0;
}

libusb_device_handle *libusb_open_device_with_vid_pid(libusb_context *, uint16_t, uint16_t product_id) {
    return is_unplugged() || product_id != radio.product_id ? nullptr : handle<libusb_device_handle>();
}

void libusb_close(libusb_device_handle *) {
    std::lock_guard hold(mutex);
    pending.clear(), cancelled.clear();
    note("closed, bias tee %s", radio.has_bias ? "on" : "off");
    radio.noted_state.clear();
}

libusb_device *libusb_get_device(libusb_device_handle *) { return handle<libusb_device>(); }
int libusb_get_configuration(libusb_device_handle *, int *number) { return *number = 1, 0; }
int libusb_get_active_config_descriptor(libusb_device *, libusb_config_descriptor **config) {
    return *config = new libusb_config_descriptor{}, 0;
}
void libusb_free_config_descriptor(libusb_config_descriptor *config) { delete config; }

// Transfers.

int libusb_control_transfer(libusb_device_handle *, uint8_t type, uint8_t code, uint16_t value, uint16_t index,
                            unsigned char *data, uint16_t length, unsigned) {
    if (is_unplugged()) return LIBUSB_ERROR_NO_DEVICE;
    std::lock_guard hold(mutex);
    const bool is_read = type & LIBUSB_ENDPOINT_IN;
    if (is_read && length) std::memset(data, 0, length);
    radio.control({is_read, code, value, index, data, length});
    return length;
}

libusb_transfer *libusb_alloc_transfer(int) { return static_cast<libusb_transfer *>(std::calloc(1, sizeof(libusb_transfer))); }

void libusb_free_transfer(libusb_transfer *transfer) {
    std::lock_guard hold(mutex);
    forget(transfer);
    std::free(transfer);
}

int libusb_submit_transfer(libusb_transfer *transfer) {
    if (is_unplugged()) return LIBUSB_ERROR_NO_DEVICE;
    std::lock_guard hold(mutex);
    if (pending.empty()) first_began_s = now_s();
    pending.push_back(transfer);
    return 0;
}

int libusb_cancel_transfer(libusb_transfer *transfer) {
    std::lock_guard hold(mutex);
    if (!std::count(pending.begin(), pending.end(), transfer)) return LIBUSB_ERROR_NOT_FOUND;
    if (cancelled.insert(transfer).second && transfer == pending.front() && !is_from_radio(transfer)) {
        const double share = std::clamp((now_s() - first_began_s) / duration_s(transfer), 0.0, 1.0);
        radio.transmit(transfer->buffer, size_t(share * transfer->length));
    }
    return 0;
}

int libusb_handle_events_timeout_completed(libusb_context *, timeval *timeout, int *is_completed) {
    const double deadline_s = now_s() + timeout->tv_sec + timeout->tv_usec * 1e-6;
    do {
        if (libusb_transfer *transfer = take_finished_transfer()) return transfer->callback(transfer), 0;
        if (is_interrupted.exchange(false) || (is_completed && *is_completed)) break;
        usleep(1000);
    } while (now_s() < deadline_s);
    return 0;
}

int libusb_handle_events_timeout(libusb_context *context, timeval *timeout) {
    return libusb_handle_events_timeout_completed(context, timeout, nullptr);
}

void libusb_interrupt_event_handler(libusb_context *) { is_interrupted = true; }

// The libraries need these to exist, but nothing depends on what they do.

void libusb_exit(libusb_context *) {}
int libusb_kernel_driver_active(libusb_device_handle *, int) { return 0; }
int libusb_detach_kernel_driver(libusb_device_handle *, int) { return 0; }
int libusb_attach_kernel_driver(libusb_device_handle *, int) { return 0; }
int libusb_claim_interface(libusb_device_handle *, int) { return 0; }
int libusb_release_interface(libusb_device_handle *, int) { return 0; }
int libusb_reset_device(libusb_device_handle *) { return 0; }
int libusb_clear_halt(libusb_device_handle *, unsigned char) { return 0; }
int libusb_set_configuration(libusb_device_handle *, int) { return 0; }
int libusb_bulk_transfer(libusb_device_handle *, unsigned char, unsigned char *, int, int *, unsigned) { return LIBUSB_ERROR_IO; }
unsigned char *libusb_dev_mem_alloc(libusb_device_handle *, size_t) { return nullptr; }
int libusb_dev_mem_free(libusb_device_handle *, unsigned char *, size_t) { return 0; }
const char *libusb_strerror(int) { return "an error of the stub"; }

}  // extern "C"
