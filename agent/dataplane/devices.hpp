// The table of devices, with their XDP devices and their counters.
#pragma once

#include <map>

#include "loading/maps.hpp"

namespace xbabel::dataplane {

class Devices {
public:
    explicit Devices(Maps& maps) : maps_(maps), free_from_(XB_DEVICE_SLOTS) {}

    bool set(const Device& device);
    void remove(std::uint32_t ifindex);
    // As the program sees it, or null.
    const XbDevice* find(std::uint32_t ifindex) const;

    std::vector<DeviceCounters> counters() const;
    MapUsage usage() const { return {"ports", slots_.size(), limit}; }

private:
    // Half the slots stay free, so that an ifindex finds one nearby.
    static constexpr std::size_t limit = XB_DEVICE_SLOTS / 2;

    std::optional<std::uint32_t> take_slot(std::uint32_t ifindex);

    Maps& maps_;
    std::map<std::uint32_t, std::uint32_t> slots_;  // by ifindex
    std::vector<Clock::time_point> free_from_;
};

}  // namespace xbabel::dataplane
