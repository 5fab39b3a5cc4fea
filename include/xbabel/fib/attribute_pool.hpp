// Stores each distinct set of route attributes once, so that a route need only hold its number.
#pragma once

#include <map>
#include <vector>

#include "xbabel/fib/route.hpp"

namespace xbabel::fib {

class AttributePool {
public:
    using Id = std::uint32_t;
    static constexpr Id none = 0;

    // Points `id` at `attributes`, releasing what it held. Returns whether that changed it.
    bool assign(Id& id, const Attributes& attributes);
    // Sets `id` to none.
    void release(Id& id);

    const Attributes& operator[](Id id) const { return by_id_[id - 1]->first; }

private:
    struct Use {
        Id id = none;
        std::uint32_t count = 0;
    };

    std::map<Attributes, Use> entries_;
    std::vector<std::map<Attributes, Use>::iterator> by_id_;
    std::vector<Id> free_;
};

}  // namespace xbabel::fib
