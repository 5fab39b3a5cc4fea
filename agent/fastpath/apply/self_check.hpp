// Compares the maps' answers with the kernel's own, for a few addresses a second. It sends no packet. Where
// the two go on disagreeing, the destination is withheld from the fast path until they agree again.
#pragma once

#include <random>

#include "plan/plan.hpp"

namespace xbabel::fastpath {

class SelfCheck {
public:
    // The references must outlive this object. `doubt` is called at each new disagreement, so that the routes
    // can be read again.
    SelfCheck(dataplane::Dataplane& dataplane, const Machine& machine, const Plan& plan,
              std::function<void()> doubt);

    // Call twice a second.
    void tick();

    std::uint64_t checks() const { return checks_; }
    std::size_t withheld() const { return withheld_.size(); }
    std::optional<Obstacle> obstacle() const;

private:
    struct Disagreement {
        dataplane::MapQuery query;
        dataplane::MapLookup maps;
        fib::Action kernel;
        unsigned sightings = 1;
    };

    std::optional<dataplane::MapQuery> next_query();
    net::Address any_address_in(const net::Prefix& prefix);
    bool accepts_source(const dataplane::MapQuery& query, std::uint32_t egress) const;
    std::optional<fib::Action> ask_kernel(const dataplane::MapQuery& query);
    std::optional<Disagreement> compare(const dataplane::MapQuery& query);
    void review_suspects();
    void review_withheld();
    std::string describe(const dataplane::MirrorKey& key, const Disagreement& disagreement) const;

    dataplane::Dataplane& dataplane_;
    const Machine& machine_;
    const Plan& plan_;
    std::function<void()> doubt_;
    netlink::RequestSocket socket_;
    std::minstd_rand random_{std::random_device()()};
    std::array<std::optional<net::Address>, 2> routed_sources_;  // by family: an address that has a way back
    std::vector<Disagreement> suspects_;
    std::map<dataplane::MirrorKey, Disagreement> withheld_;
    dataplane::MirrorKey last_reviewed_;
    std::uint64_t checks_ = 0;
};

}  // namespace xbabel::fastpath
