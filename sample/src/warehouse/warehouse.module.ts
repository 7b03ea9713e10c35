import { type DynamicModule, Module } from '@nestjs/common';
import { type Backend, DeemeModule } from 'nestjs-deeme';
import { Packer } from './packer.service.js';

@Module({ providers: [Packer] })
export class WarehouseModule {
  static on(backend: Backend): DynamicModule {
    return { module: WarehouseModule, imports: [DeemeModule.forRoot({ app: 'warehouse', backend })] };
  }
}
