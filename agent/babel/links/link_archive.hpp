// The records of links whose neighbours have gone, kept for an hour in case they return.
#pragma once

#include <map>

#include "links/link_record.hpp"

namespace xbabel::babel {

class LinkArchive {
public:
    // When the archive is full, the oldest record gives way.
    void put(const std::string& interface, const net::Address& address, const LinkRecord& record, Time now) {
        take(interface, address, now);
        if (records_.size() >= capacity) {
            records_.erase(by_age_.begin()->second);
            by_age_.erase(by_age_.begin());
        }
        const Place place(interface, address);
        records_.emplace(place, std::pair(record, by_age_.emplace(now, place)));
    }

    std::optional<LinkRecord> take(const std::string& interface, const net::Address& address, Time now) {
        const auto found = records_.extract({interface, address});
        if (!found) return std::nullopt;
        const auto& [record, age] = found.mapped();
        const bool is_current = now < age->first + 1h;
        by_age_.erase(age);
        return is_current ? std::optional(record) : std::nullopt;
    }

private:
    static constexpr std::size_t capacity = 4096;
    // By the interface's name, since a tunnel that is made again has another index.
    using Place = std::pair<std::string, net::Address>;
    using ByAge = std::multimap<Time, Place>;

    ByAge by_age_;
    std::map<Place, std::pair<LinkRecord, ByAge::iterator>> records_;
};

}  // namespace xbabel::babel
