// An application on @nestjs/event-emitter, with each kind of listener that it knows. The tests migrate this text.
import { Controller, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';

@Injectable()
export class Diary {
  readonly lines: string[] = [];
}

@Injectable()
class Shelves {
  constructor(private readonly diary: Diary) {}

  @OnEvent('book.lent', { prependListener: true })
  reserve({ title }) {
    this.diary.lines.push(`reserved ${title}`);
  }

  @OnEvent('book.**')
  recount({ title }) {
    this.diary.lines.push(`recounted after ${title}`);
  }

  @OnEvent('door.opened')
  @OnEvent('window.*')
  air({ title }) {
    this.diary.lines.push(`draught from ${title}`);
  }

  @OnEvent('book.lent', { async: true })
  async remind({ title }) {
    this.diary.lines.push(`reminder for ${title}`);
  }

  @OnEvent('label.wanted', { suppressErrors: true })
  print() {
    throw new Error('out of paper');
  }

  @OnEvent('fine.charged', { suppressErrors: false })
  charge() {
    throw new Error('card declined');
  }
}

const OnReturn = () => OnEvent(['book', 'returned']);

@Controller()
class DeskController {
  constructor(private readonly diary: Diary) {}

  @OnReturn()
  thank({ title }) {
    this.diary.lines.push(`thanks for ${title}`);
  }
}

@Injectable({ scope: Scope.REQUEST })
class Slip {
  constructor(
    private readonly diary: Diary,
    @Inject(REQUEST) private readonly loan,
  ) {}

  @OnEvent('book.lent')
  write() {
    this.diary.lines.push(`slip for ${this.loan.title}`);
  }
}

@Injectable()
export class Librarian {
  constructor(private readonly events: EventEmitter2) {}

  onApplicationBootstrap() {
    this.events.emit('door.opened', { title: 'the door' });
  }

  async work() {
    this.events.emit('window.opened', { title: 'the window' });
    this.events.emit('book', { title: 'stocktaking' });
    await this.events.emitAsync('book.lent', { title: 'Emma' });
    await this.events.emitAsync('book.returned', { title: 'Kim' });
    await this.events.emitAsync('label.wanted');
  }

  async fine() {
    await this.events.emitAsync('fine.charged');
  }
}

@Module({
  imports: [EventEmitterModule.forRoot({ wildcard: true })],
  controllers: [DeskController],
  providers: [
    Diary,
    Shelves,
    Slip,
    Librarian,
    { provide: 'alias', useExisting: Shelves },
    { provide: 'bare object', useValue: Object.create(null) },
    { provide: 'nothing', useFactory: () => null },
  ],
})
export class LibraryModule {}
