// Which qdiscs, classifiers, ematches and actions read a packet's route or its entry in the connection
// tracker. The lists come from net/sched of Linux 6.1 and 6.12. A kind that they lack is taken for such a
// reader.
#pragma once

#include "survey/machine.hpp"

namespace xbabel::fastpath {

// Each takes the attributes that follow a tcmsg.
TcNeeds needs_of_qdisc(const netlink::AttributeList& qdisc);
TcNeeds needs_of_filter(const netlink::AttributeList& filter);

}  // namespace xbabel::fastpath
