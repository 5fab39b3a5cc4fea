// One expression of nftables. Its translation follows the kernel's evaluation in net/netfilter/nft_*.c.
#pragma once

#include "translate.hpp"

namespace xbabel::firewall {

class Expression {
public:
    // Thrown for what is malformed, or newer than this code.
    struct Unknown {};

    Expression(const netlink::AttributeList& attributes, Scope& scope, Rule& rule)
        : attributes_(attributes), scope_(scope), rule_(rule) {}

    // Appends the expression's steps to the rule.
    void translate(const std::string& name);

private:
    static void require(bool condition) {
        if (!condition) throw Unknown{};
    }
    template <typename T>
    static T required(const std::optional<T>& value) {
        if (!value) throw Unknown{};
        return *value;
    }
    void add(Step step) { rule_.steps.push_back(std::move(step)); }
    std::uint32_t number(int type) const { return required(number_in(attributes_, type)); }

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

    void compare();
    void range();
    void immediate();
    void bitwise();
    void byte_order();
    void lookup();
    void update_set();
    void object();
    void hash();

    void load_varying(Operand to, const char* subject);
    void payload();
    void meta();
    void conntrack();
    void load_address_of_either_length();
    void require_constant(Field field, std::uint8_t value);
    void extension_header();
    void fib();
    void route();
    void number_generator();

    const netlink::AttributeList& attributes_;
    Scope& scope_;
    Rule& rule_;
};

}  // namespace xbabel::firewall
