/* SPDX-License-Identifier: BSD-2-Clause */
/* Requests over UDP, one to a datagram. */
#include "base/log.h"
#include "control/transport/internal.h"

static void serve(struct server *server, int fd, struct msghdr *message, size_t length)
{
	struct endpoint source = endpoint_from_socket(message->msg_name);
	struct request request = { .text = { message->msg_iov->iov_base, length },
				   .source = &source.ip,
				   .transport = server->transport };
	struct span reply = request_serve(&request, server->service, server->context);
	struct cmsghdr *header = CMSG_FIRSTHDR(message);

	if (!reply.length)
		return;
	/* The reply leaves from the address that was asked, by the device that routing chooses. */
	if (header && header->cmsg_level == IPPROTO_IP)
		((struct in_pktinfo *)CMSG_DATA(header))->ipi_ifindex = 0;
	else if (header)
		((struct in6_pktinfo *)CMSG_DATA(header))->ipi6_ifindex = 0;
	*message->msg_iov = (struct iovec){ (void *)reply.data, reply.length };
	if (sendmsg(fd, message, 0) < 0)
		log_seldom(LOG_WARNING, "cannot reply to %s: %m", endpoint_string(&source));
}

/* One system call both takes what is waiting and finds that nothing more is. */
void datagrams_on_readable(evutil_socket_t fd, short what, void *listener)
{
	struct server *server = ((struct listener *)listener)->server;
	struct mmsghdr messages[DATAGRAMS_PER_TURN];
	struct {
		_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct in6_pktinfo))];
		union socket_address address;
		struct iovec data;
	} envelopes[DATAGRAMS_PER_TURN];
	int count;

	(void)what;
	for (size_t i = 0; i < DATAGRAMS_PER_TURN; i++) {
		envelopes[i].data = (struct iovec){ server->transport->datagrams[i], DATAGRAM_MAX };
		messages[i].msg_hdr = (struct msghdr){
			.msg_name = &envelopes[i].address,
			.msg_namelen = sizeof(envelopes[i].address),
			.msg_iov = &envelopes[i].data,
			.msg_iovlen = 1,
			.msg_control = envelopes[i].control,
			.msg_controllen = sizeof(envelopes[i].control),
		};
	}
	count = recvmmsg(fd, messages, DATAGRAMS_PER_TURN, 0, NULL);
	for (int i = 0; i < count; i++)
		serve(server, fd, &messages[i].msg_hdr, messages[i].msg_len);
}
