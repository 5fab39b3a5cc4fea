#include "links/hop.hpp"

namespace xbabel::babel {

HopRef HopRef::Memo::make(Hop hop) {
    forget();
    HopRef made(std::move(hop));
    shared_ = made.shared_;
    shared_->memo = this;
    return made;
}

void HopRef::Memo::forget() {
    if (shared_ != nullptr) std::exchange(shared_, nullptr)->memo = nullptr;
}

// The memo goes first, since it may be part of the neighbour that only this hop keeps.
void HopRef::destroy() {
    if (shared_->memo != nullptr) shared_->memo->forget();
    delete shared_;
}

}  // namespace xbabel::babel
