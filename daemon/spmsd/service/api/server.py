from spmsd.web.server import HttpServer as HttpServer
