"""A webhook and a mail server on loopback, for the real Apprise."""

import asyncio
import contextlib
import email
import email.policy

from aiohttp import web
from aiosmtpd.smtp import SMTP

SECRET = "hunter2secret"


class Webhook:
    def __init__(self):
        self.messages, self.beats, self.status, self.address = [], 0, 200, ""

    @property
    def url(self):
        return f"json://user:{SECRET}@{self.address}/{SECRET}"

    @property
    def heartbeat_url(self):
        return f"http://{self.address}/{SECRET}"

    @property
    def text(self):
        return "\n".join(each["message"] for each in self.messages)

    async def take(self, request):
        if request.method == "GET":
            self.beats += 1
        elif self.status == 200:
            self.messages.append(await request.json())
        # Like many real ones, it quotes the request in its answer.
        return web.Response(status=self.status, text=str(request.url), headers={"Location": "/login"})


@contextlib.asynccontextmanager
async def running_webhook():
    hook, app = Webhook(), web.Application()
    app.router.add_route("*", f"/{SECRET}", hook.take)
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    hook.address = f"127.0.0.1:{runner.addresses[0][1]}"
    try:
        yield hook
    finally:
        await runner.cleanup()


class Mailbox:
    def __init__(self):
        self.mails, self.url = [], ""

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


@contextlib.asynccontextmanager
async def running_mailbox():
    box = Mailbox()
    server = await asyncio.get_running_loop().create_server(
        lambda: SMTP(box, hostname="test"), "127.0.0.1", 0
    )
    port = server.sockets[0].getsockname()[1]
    box.url = (
        f"mailto://127.0.0.1:{port}?smtp=127.0.0.1&from=gsd@example.org&to=team@example.org&mode=insecure"
    )
    async with server:
        yield box


def notify_table(folder, *urls, heartbeat=None, **keys):
    for key, lines in (("urls_file", urls), ("heartbeat_url_file", [heartbeat] if heartbeat else [])):
        if lines:
            keys[key] = folder / key
            keys[key].write_text("\n".join(lines))
    return keys
