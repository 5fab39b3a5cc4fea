// Compares the maps' answers with the kernel's own, for a few addresses a second. It sends no packet. Where
// the two go on disagreeing, the destination is withheld from the fast path until they agree again.
#pragma once

#include <random>

#include "plan/plan.hpp"

namespace xbabel::fastpath {

class SelfCheck {
public:
    struct Question {
        dataplane::MapQuery query;
        unsigned sightings = 0;  // of a disagreement
        std::optional<dataplane::MirrorKey> withheld;
        std::optional<fib::Action> answer;
    };

    // The references must outlive this object. `doubt` is called at each new disagreement, so that the routes
    // can be read again.
    SelfCheck(dataplane::Dataplane& dataplane, const Machine& machine, const Plan& plan,
              std::function<void(net::Family)> doubt);

    // Call these three in turn, twice a second. The second waits for the kernel.
    std::vector<Question> next_questions();
    static void ask_kernel(netlink::RequestSocket& socket, std::vector<Question>& questions);
    void take_answers(const std::vector<Question>& questions);

    std::uint64_t checks() const { return checks_; }
    std::size_t withheld() const { return withheld_.size(); }
    std::optional<Obstacle> obstacle() const;

private:
    struct Disagreement {
        dataplane::MapQuery query;
        dataplane::MapLookup maps;
        fib::Action kernel;
    };

    std::optional<dataplane::MapQuery> next_query();
    net::Address any_address_in(const net::Prefix& prefix);
    bool accepts_source(const dataplane::MapQuery& query, std::uint32_t egress) const;
    std::optional<dataplane::MapLookup> checkable(const dataplane::MapQuery& query) const;
    std::optional<Disagreement> compare(const Question& question);
    void review_suspect(const Question& question);
    void review_withheld(const Question& question);
    std::string describe(const dataplane::MirrorKey& key, const Disagreement& disagreement) const;

    dataplane::Dataplane& dataplane_;
    const Machine& machine_;
    const Plan& plan_;
    std::function<void(net::Family)> doubt_;
    std::minstd_rand random_{std::random_device()()};
    std::array<std::optional<net::Address>, 2> routed_sources_;  // by family: an address that has a way back
    std::vector<Question> suspects_;
    std::map<dataplane::MirrorKey, Disagreement> withheld_;
    dataplane::MirrorKey last_reviewed_;
    std::uint64_t checks_ = 0;
};

}  // namespace xbabel::fastpath
