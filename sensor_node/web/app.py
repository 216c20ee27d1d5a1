"""The application."""

from fastapi import FastAPI

from sensor_node.web.routes import live_router


def create_app(view, *, token, local, history_path, alerts, truth, closing):
    app = FastAPI(docs_url=None, redoc_url=None)
    app.include_router(live_router(view, truth))
    app.get("/healthz")(lambda: {"status": "ok"})
    return app
