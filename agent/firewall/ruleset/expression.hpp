// One expression of nftables. Its translation follows the kernel's evaluation in net/netfilter/nft_*.c.
#pragma once

#include <algorithm>

#include "translate.hpp"

namespace xbabel::firewall {

class Expression {
public:
    // Thrown for what is malformed, or newer than this code.
    struct Unknown {};

    Expression(const netlink::AttributeList& attributes, Scope& scope, Rule& rule)
        : attributes_(attributes), scope_(scope), rule_(rule) {}

protected:
    static void require(bool condition) {
        if (!condition) throw Unknown{};
    }
    template <typename T>
    static T required(const std::optional<T>& value) {
        if (!value) throw Unknown{};
        return *value;
    }
    void add(Step step) { rule_.steps.push_back(std::move(step)); }
    std::uint32_t number(int type) const { return required(attributes_.big_endian(type)); }

    Operand operand(int type, std::size_t bytes) const {
        const std::uint32_t name = number(type);
        const std::uint64_t first = name <= NFT_REG_4 ? (name - 1) * 4 : name - NFT_REG32_00;
        require(bytes > 0 && first * 4 + bytes <= kernel_registers * 4);
        return {static_cast<std::uint8_t>(first), static_cast<std::uint8_t>(bytes)};
    }

    netlink::Bytes data(int type) const {
        const netlink::Bytes value = required(attributes_.nested(type).find(NFTA_DATA_VALUE));
        require(value.size() <= sizeof(Constant));
        return value;
    }
    Constant constant(int type) const { return netlink::value_of<Constant>(data(type)); }

    template <typename Kind>
    struct Form {
        std::string_view name;
        void (Kind::*translate)();
        int last_attribute;  // one beyond it could change the expression's meaning
    };

    template <typename Kind, std::size_t Count>
    bool translate_by(const Form<Kind> (&forms)[Count], const std::string& name) {
        const auto* form = std::ranges::find(forms, name, &Form<Kind>::name);
        if (form == std::end(forms)) return false;
        attributes_.for_each([&](int type, netlink::Bytes) { require(type <= form->last_attribute); });
        (static_cast<Kind*>(this)->*form->translate)();
        return true;
    }

    const netlink::AttributeList& attributes_;
    Scope& scope_;
    Rule& rule_;
};

// Appends the steps of an expression that reads or sets something of the packet, its connection or its route.
// False for any other.
bool translate_load(const std::string& name, const Expression& expression);

}  // namespace xbabel::firewall
