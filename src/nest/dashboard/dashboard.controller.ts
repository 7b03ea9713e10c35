import { Controller, Get, Inject, Post, Req, Res, type Type, VERSION_NEUTRAL } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import type { Reply, WebRequest } from './messages.js';
import { Site } from './site.js';

/** Nest reads a controller's path from its class, so each mount gets a class of its own. */
export function dashboardController(path: string): Type {
  @Controller({ path, version: VERSION_NEUTRAL })
  class DeemeDashboardController {
    constructor(
      @Inject(Site) private readonly site: Site,
      @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
    ) {}

    @Get(['', ':file'])
    async file(@Req() request: WebRequest, @Res() response: unknown): Promise<void> {
      this.send(response, await this.site.file(request));
    }

    @Get('api/:name')
    async read(@Req() request: WebRequest, @Res() response: unknown): Promise<void> {
      this.send(response, await this.site.call('read', request));
    }

    @Post('api/:name')
    async change(@Req() request: WebRequest, @Res() response: unknown): Promise<void> {
      this.send(response, await this.site.call('change', request));
    }

    /** Past the application's interceptors and serializers, which may reshape what a controller returns. */
    private send(response: unknown, { status, headers, body }: Reply): void {
      const { httpAdapter } = this.host;
      for (const [name, value] of Object.entries(headers)) httpAdapter.setHeader(response, name, value);
      httpAdapter.reply(response, body, status);
    }
  }
  return DeemeDashboardController;
}
